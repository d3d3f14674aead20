cmake_minimum_required(VERSION 3.20)
project(lmpcore_examples LANGUAGES CXX)

# Eigen comes from the cmeel-eigen package, or from -DLMPCORE_EIGEN_DIR=...
add_subdirectory(../.. lmpcore)

foreach(example three_buses lattice)
  add_executable(${example} ${example}.cpp)
  target_link_libraries(${example} PRIVATE lmpcore::core)
endforeach()
