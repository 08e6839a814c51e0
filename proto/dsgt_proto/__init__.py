"""The wire: generated messages, the tensor codec, and channel and TLS set-up."""
