# The C API: a shared and a static library, with a CMake package and a pkg-config file.
find_path(CFMA_JSON_INCLUDE_DIR nlohmann/json.hpp DOC "The folder that holds nlohmann/json.hpp")
if(NOT CFMA_JSON_INCLUDE_DIR)
  message(FATAL_ERROR "The C library needs the headers of nlohmann/json 3. Install "
                      "nlohmann-json3-dev (Debian), json-devel (Fedora), nlohmann-json (Homebrew) or "
                      "nlohmann_json (conda), or pass -DCFMA_JSON_INCLUDE_DIR=FOLDER. "
                      "-DCFMA_C_API=OFF builds the rest without it.")
endif()

file(GLOB api_sources CONFIGURE_DEPENDS *.cpp)
add_library(cfma_api OBJECT ${api_sources})
target_include_directories(cfma_api PRIVATE .. ${PROJECT_SOURCE_DIR}/include)
target_include_directories(cfma_api SYSTEM PRIVATE ${CFMA_JSON_INCLUDE_DIR})
target_compile_definitions(cfma_api PRIVATE CFMA_BUILDING CFMA_VERSION="${PROJECT_VERSION}")

add_library(cfma SHARED $<TARGET_OBJECTS:cfma_api>)
target_link_libraries(cfma PRIVATE cfma_core)
# Releases only add to the header, so the SOVERSION stays.
set_target_properties(cfma PROPERTIES SOVERSION 0 VERSION ${PROJECT_VERSION})
# The C++ library's templates are visible by default. Idle threads outlive a call, so the code must
# also stay loaded after dlclose.
if(APPLE)
  include(CheckLinkerFlag)  # Not every linker for macOS has Apple's flag.
  check_linker_flag(CXX "LINKER:-exported_symbol,_main" CFMA_LINKER_PICKS_SYMBOLS)
  if(CFMA_LINKER_PICKS_SYMBOLS)
    target_link_options(cfma PRIVATE "LINKER:-exported_symbol,_cfma_*")
  endif()
elseif(NOT WIN32)
  file(CONFIGURE OUTPUT exports.map CONTENT "{ global: cfma_*; local: *; };\n")
  target_link_options(cfma PRIVATE LINKER:--version-script=${CMAKE_CURRENT_BINARY_DIR}/exports.map
                                   LINKER:-z,nodelete)
endif()

# A C program's linker does not know that it needs the C++ library.
set(runtime ${CMAKE_CXX_IMPLICIT_LINK_LIBRARIES})
list(FILTER runtime INCLUDE REGEX "^(stdc\\+\\+|c\\+\\+|c\\+\\+abi|m)$")
list(REMOVE_DUPLICATES runtime)
add_library(cfma_static STATIC $<TARGET_OBJECTS:cfma_api> ${core_objects})
target_link_libraries(cfma_static INTERFACE ${runtime} Threads::Threads)
if(NOT CMAKE_IMPORT_LIBRARY_SUFFIX STREQUAL CMAKE_STATIC_LIBRARY_SUFFIX)
  set_target_properties(cfma_static PROPERTIES OUTPUT_NAME cfma)
endif()

foreach(library cfma cfma_static)
  add_library(cfma::${library} ALIAS ${library})
  target_include_directories(${library} INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>)
  set_target_properties(${library} PROPERTIES LINKER_LANGUAGE CXX
                        ARCHIVE_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}
                        LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}
                        RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
endforeach()

include(CMakePackageConfigHelpers)
write_basic_package_version_file(cfmaConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
file(CONFIGURE OUTPUT cfmaConfig.cmake @ONLY CONTENT [[
include(CMakeFindDependencyMacro)
find_dependency(Threads)
include("${CMAKE_CURRENT_LIST_DIR}/cfmaTargets.cmake")
]])

# Its paths start from the file itself, since `cmake --install --prefix` comes after this.
set(pkgconfig_dir ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig)
file(RELATIVE_PATH to_headers ${pkgconfig_dir} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
list(TRANSFORM runtime PREPEND -l)
list(JOIN runtime " " runtime)
if(NOT WIN32)
  set(rpath [[-Wl,-rpath,${libdir}]])
endif()
file(CONFIGURE OUTPUT cfma.pc @ONLY CONTENT [[
libdir=${pcfiledir}/..
includedir=${pcfiledir}/@to_headers@

Name: cfma
Description: A fixed-point SIMD receiver for Compute-Forward Multiple Access
Version: @PROJECT_VERSION@
Cflags: -I${includedir}
Libs: -L${libdir} @rpath@ -lcfma
Libs.private: @runtime@ -pthread
]])

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/cfma)
install(TARGETS cfma cfma_static EXPORT cfmaTargets INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(FILES ${PROJECT_SOURCE_DIR}/include/cfma.h TYPE INCLUDE)
install(EXPORT cfmaTargets NAMESPACE cfma:: DESTINATION ${package_dir})
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/cfmaConfig.cmake
              ${CMAKE_CURRENT_BINARY_DIR}/cfmaConfigVersion.cmake DESTINATION ${package_dir})
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/cfma.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
