"""The mathematics and the job schema: no gRPC, no asyncio."""
