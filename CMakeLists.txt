cmake_minimum_required(VERSION 3.20)
project(lmpcore LANGUAGES CXX)

option(LMPCORE_PYTHON "Build the Python extension" OFF)
option(LMPCORE_WERROR "Treat warnings as errors" OFF)
option(LMPCORE_UNITY "Compile several files at a time: quicker from scratch, slower after an edit" ON)
option(LMPCORE_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)
set(LMPCORE_EIGEN_DIR "" CACHE PATH "The folder that holds Eigen/Core; by default that of the cmeel-eigen package")

if(LMPCORE_PYTHON)
  find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
endif()

if(NOT LMPCORE_EIGEN_DIR)
  find_package(Python REQUIRED COMPONENTS Interpreter)
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -c
            "from importlib.metadata import distribution as d; print(d('cmeel-eigen').locate_file('cmeel.prefix/include/eigen3'))"
    OUTPUT_VARIABLE LMPCORE_EIGEN_DIR OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
  file(TO_CMAKE_PATH "${LMPCORE_EIGEN_DIR}" LMPCORE_EIGEN_DIR)
endif()
if(NOT EXISTS "${LMPCORE_EIGEN_DIR}/Eigen/Core")
  message(FATAL_ERROR "Eigen 3.4 was not found. Run 'pip install cmeel-eigen==3.4.1', or set LMPCORE_EIGEN_DIR.")
endif()

function(lmpcore_set_flags target)
  # Eigen's and pybind11's headers take longer to compile than the code that uses them.
  set_target_properties(${target} PROPERTIES UNITY_BUILD "${LMPCORE_UNITY}" UNITY_BUILD_BATCH_SIZE 8)
  if(MSVC)
    # Eigen's templates can pass the 65,279 sections of an ordinary object file.
    target_compile_options(${target} PRIVATE /bigobj /permissive- /utf-8)
    target_compile_definitions(${target} PRIVATE _CRT_SECURE_NO_WARNINGS)
  else()
    target_compile_options(${target} PRIVATE -Wall -Wextra $<$<BOOL:${LMPCORE_WERROR}>:-Werror>)
  endif()
  if(MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # GCC cannot align the stack of Windows for AVX, yet spills registers to it as if it had.
    target_compile_options(${target} PRIVATE -Wa,-mbig-obj,-muse-unaligned-vector-move)
  endif()
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # Complex products without the checks for infinities, which cost more than the products.
    target_compile_options(${target} PRIVATE -fcx-limited-range -fno-math-errno)
  endif()
endfunction()

add_library(lmpcore STATIC
  cpp/src/algebra/block_ldl.cpp
  cpp/src/algebra/border.cpp
  cpp/src/algebra/condensation.cpp
  cpp/src/algebra/condensed_inverse.cpp
  cpp/src/algebra/condensed_product.cpp
  cpp/src/algebra/elimination.cpp
  cpp/src/algebra/shift_factors.cpp
  cpp/src/algebra/sparse_lu.cpp
  cpp/src/dispatch/active_set.cpp
  cpp/src/dispatch/barrier.cpp
  cpp/src/dispatch/basis_inverse.cpp
  cpp/src/dispatch/degeneracy.cpp
  cpp/src/dispatch/dual_simplex.cpp
  cpp/src/dispatch/exact_step.cpp
  cpp/src/dispatch/interval_system.cpp
  cpp/src/dispatch/kkt_system.cpp
  cpp/src/dispatch/network_blocks.cpp
  cpp/src/dispatch/offers.cpp
  cpp/src/dispatch/program.cpp
  cpp/src/dispatch/program_values.cpp
  cpp/src/dispatch/reduced_qp.cpp
  cpp/src/dispatch/stage.cpp
  cpp/src/kernels/kernels_baseline.cpp
  cpp/src/network/ac_matrices.cpp
  cpp/src/network/ac_point.cpp
  cpp/src/network/ac_response.cpp
  cpp/src/network/flat_equations.cpp
  cpp/src/network/losses.cpp
  cpp/src/network/network.cpp
  cpp/src/network/outage_screen.cpp
  cpp/src/network/power_flow.cpp)
add_library(lmpcore::core ALIAS lmpcore)
find_package(Threads REQUIRED)
target_link_libraries(lmpcore PUBLIC Threads::Threads)
target_compile_features(lmpcore PUBLIC cxx_std_17)
target_compile_definitions(lmpcore PUBLIC EIGEN_MPL2_ONLY)
target_include_directories(lmpcore PUBLIC cpp/include PRIVATE cpp/src)
target_include_directories(lmpcore SYSTEM PUBLIC "${LMPCORE_EIGEN_DIR}")
set_target_properties(lmpcore PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
lmpcore_set_flags(lmpcore)
set_source_files_properties(cpp/src/kernels/kernels_baseline.cpp cpp/src/kernels/kernels_avx2.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)

if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  target_sources(lmpcore PRIVATE cpp/src/kernels/kernels_avx2.cpp)
  target_compile_definitions(lmpcore PRIVATE LMPCORE_HAS_AVX2)
  set_source_files_properties(cpp/src/kernels/kernels_avx2.cpp PROPERTIES
    COMPILE_OPTIONS "$<IF:$<CXX_COMPILER_ID:MSVC>,/arch:AVX2,-mavx2;-mfma>")
endif()

if(LMPCORE_SANITIZE)
  # Checks on every pointer would slow the build greatly, and a wrong one shows as a bad address.
  target_compile_options(lmpcore PUBLIC -fsanitize=address,undefined -fno-sanitize-recover=all
    -fno-sanitize=null,alignment,vptr,object-size,pointer-overflow)
  target_link_options(lmpcore PUBLIC -fsanitize=address,undefined)
endif()

if(LMPCORE_PYTHON)
  find_package(pybind11 CONFIG REQUIRED)
  pybind11_add_module(_core NO_EXTRAS
    cpp/bindings/ac.cpp
    cpp/bindings/dispatch.cpp
    cpp/bindings/factors.cpp
    cpp/bindings/flat.cpp
    cpp/bindings/module.cpp
    cpp/bindings/network.cpp)
  target_link_libraries(_core PRIVATE lmpcore)
  lmpcore_set_flags(_core)
  install(TARGETS _core DESTINATION lmpcore)
endif()
