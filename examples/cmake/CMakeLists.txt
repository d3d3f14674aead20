cmake_minimum_required(VERSION 3.20)
project(three_buses LANGUAGES CXX)

# Eigen comes from the cmeel-eigen package, or from -DLMPCORE_EIGEN_DIR=...
add_subdirectory(../.. lmpcore)

add_executable(three_buses three_buses.cpp)
target_link_libraries(three_buses PRIVATE lmpcore::core)
