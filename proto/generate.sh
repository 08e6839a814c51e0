#!/bin/sh
# Usage: generate.sh PYTHON FOLDER. Writes FOLDER/dsgt_proto/v1, with the grpcio-tools of PYTHON.
# Generated code refuses libraries older than its generator, so the Makefile pins an old one, and
# the gRPC and protobuf floors in pyproject.toml follow it.
set -eu
mkdir -p "$2/dsgt_proto/v1"
echo '"""Generated from dsgt/v1/dsgt.proto by `make proto`."""' > "$2/dsgt_proto/v1/__init__.py"
"$1" -m grpc_tools.protoc "-Idsgt_proto/v1=$(dirname "$0")/dsgt/v1" \
    --python_out="$2" --pyi_out="$2" --grpc_python_out="$2" dsgt_proto/v1/dsgt.proto
