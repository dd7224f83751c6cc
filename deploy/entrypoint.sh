#!/bin/sh
# numba reads only a cache that it can write to, and the image may be read-only or run as any user.
set -eu
mkdir -p "$NUMBA_CACHE_DIR"
cp -R "$BUILT_KERNELS/." "$NUMBA_CACHE_DIR"
exec "$@"
