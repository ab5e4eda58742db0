# Build the program if it has changed, then run it: ./run.sh --cc=cubic --duration=30
# Needs g++ and ns-3's development files (Debian: libns3-dev).
set -eu
cd "$(dirname "$0")"
if [ ! -x twin ] || [ -n "$(find twin.cc twin-*.h -newer twin)" ]; then
    ${CXX:-g++} ${CXXFLAGS:--std=c++17} twin.cc -o twin ${LDFLAGS:-} \
        -lns3-internet -lns3-traffic-control -lns3-network -lns3-core
fi
exec ./twin "$@"
