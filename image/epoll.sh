#!/usr/bin/env bash
# Compiles the addon that onoff needs, without node-gyp and its downloads.
# Usage: epoll.sh COMPILER NODE_HEADERS NODE_MODULES
set -euo pipefail
mkdir -p "$3/epoll/build/Release"
"$1" -std=gnu++20 -O2 -s -w -shared -fPIC -pthread -fno-rtti -DNODE_GYP_MODULE_NAME=epoll -DBUILDING_NODE_EXTENSION \
  -I "$2" -I "$3/nan" "$3/epoll/src/epoll.cc" -o "$3/epoll/build/Release/epoll.node"
