#!/bin/sh
# Exported by nettwin. Build the program if it has changed, then run it: ./run.sh --cc=ns3::TcpCubic
# Needs g++ and ns-3's development files (Debian: libns3-dev).
set -eu
cd "$(dirname "$0")"
if [ ! -x flows ] || [ flows.cc -nt flows ] || [ twin-queue.h -nt flows ]; then
    ${CXX:-g++} ${CXXFLAGS:--std=c++17} flows.cc -o flows ${LDFLAGS:-} \
        -lns3-point-to-point -lns3-internet -lns3-traffic-control -lns3-network -lns3-core
fi
exec ./flows "$@"
