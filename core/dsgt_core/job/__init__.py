"""The job: its schema, how it is read, and which jobs are sound."""
