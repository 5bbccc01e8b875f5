cmake_minimum_required(VERSION 3.20)
file(STRINGS src/cfma/__init__.py version REGEX "^__version__")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version}")
project(cfma VERSION ${version} LANGUAGES CXX)

option(CFMA_PYTHON "Build the Python extension" OFF)
option(CFMA_TESTS "Build the C++ tests" OFF)
option(CFMA_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)

if(MSVC OR NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(FATAL_ERROR "cfma's kernels use vector extensions: build with GCC 11+ or Clang 14+. "
                      "On Windows, pass -GNinja -DCMAKE_CXX_COMPILER=clang++.")
endif()
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
find_package(Threads REQUIRED)
include(GNUInstallDirs)

# Fused multiply-adds would make floating-point kernels differ between back ends.
add_compile_options(-Wall -Wextra -ffp-contract=off -fno-math-errno)
if(CFMA_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all)
  add_link_options(-fsanitize=address,undefined)
endif()

# A *.kernel.cpp file is compiled once for each back end; every other file once, for any CPU.
file(GLOB_RECURSE sources CONFIGURE_DEPENDS src/cpp/*.cpp)
list(FILTER sources EXCLUDE REGEX "/bindings/[^/]*$")
set(kernels ${sources})
list(FILTER kernels INCLUDE REGEX "\\.kernel\\.cpp$")
list(FILTER sources EXCLUDE REGEX "\\.kernel\\.cpp$")

add_library(cfma STATIC ${sources})
add_library(cfma::cfma ALIAS cfma)
target_compile_features(cfma PUBLIC cxx_std_20)
target_include_directories(cfma PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/src/cpp>
                                       $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}/cfma>)
target_link_libraries(cfma PUBLIC Threads::Threads)

function(cfma_backend name)
  string(TOUPPER ${name} upper)
  add_library(cfma_${name} OBJECT ${kernels})
  target_include_directories(cfma_${name} PRIVATE src/cpp)
  target_compile_definitions(cfma_${name} PRIVATE CFMA_ISA=${name} CFMA_ISA_${upper})
  target_compile_options(cfma_${name} PRIVATE ${ARGN})
  target_sources(cfma PRIVATE $<TARGET_OBJECTS:cfma_${name}>)
endfunction()

# Ask the compiler, not the host, so that cross builds get their own back ends.
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "" CFMA_X86_64)
check_cxx_symbol_exists(__aarch64__ "" CFMA_AARCH64)
cfma_backend(portable)
if(CFMA_X86_64)
  cfma_backend(avx2 -mavx2)
  cfma_backend(avx512 -mavx512f -mavx512bw -mavx512dq -mavx512vl)
elseif(CFMA_AARCH64)
  cfma_backend(neon)
endif()

# The package for find_package(cfma). A wheel leaves this component out.
include(CMakePackageConfigHelpers)
set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/cfma)
write_basic_package_version_file(cfmaConfigVersion.cmake COMPATIBILITY SameMinorVersion)
file(CONFIGURE OUTPUT cfmaConfig.cmake @ONLY CONTENT [[
include(CMakeFindDependencyMacro)
find_dependency(Threads)
include("${CMAKE_CURRENT_LIST_DIR}/cfmaTargets.cmake")
]])
install(TARGETS cfma EXPORT cfmaTargets ARCHIVE COMPONENT cpp)
install(EXPORT cfmaTargets NAMESPACE cfma:: DESTINATION ${package_dir} COMPONENT cpp)
install(FILES ${PROJECT_BINARY_DIR}/cfmaConfig.cmake ${PROJECT_BINARY_DIR}/cfmaConfigVersion.cmake
        DESTINATION ${package_dir} COMPONENT cpp)
install(DIRECTORY src/cpp/ DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/cfma COMPONENT cpp
        FILES_MATCHING PATTERN "*.hpp" PATTERN bindings EXCLUDE)

if(CFMA_PYTHON)
  set(PYBIND11_FINDPYTHON ON)
  find_package(pybind11 CONFIG REQUIRED)
  file(GLOB bindings CONFIGURE_DEPENDS src/cpp/bindings/*.cpp)
  # NO_EXTRAS turns off link-time optimisation, which would mix the instruction sets.
  pybind11_add_module(_core NO_EXTRAS ${bindings})
  target_compile_options(_core PRIVATE -O1)
  target_link_libraries(_core PRIVATE cfma)
  install(TARGETS _core DESTINATION cfma COMPONENT python)
endif()

if(CFMA_TESTS)
  enable_testing()
  file(GLOB tests CONFIGURE_DEPENDS tests/cpp/test_*.cpp)
  foreach(source ${tests})
    get_filename_component(name ${source} NAME_WE)
    add_executable(${name} ${source})
    target_link_libraries(${name} PRIVATE cfma)
    add_test(NAME ${name} COMMAND ${name})
  endforeach()
endif()
