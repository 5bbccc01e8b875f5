# The example, for test_example.py to run under the sanitizers, and the fuzzer of link files.
add_executable(decode ${PROJECT_SOURCE_DIR}/examples/c/decode.c)
target_link_libraries(decode PRIVATE cfma::cfma)

add_executable(fuzz_link fuzz_link.cpp)
target_include_directories(fuzz_link PRIVATE ${PROJECT_SOURCE_DIR}/src/cpp)
target_link_libraries(fuzz_link PRIVATE cfma::cfma_static)
if(CFMA_FUZZ)
  target_compile_definitions(fuzz_link PRIVATE CFMA_FUZZ)
  target_link_options(fuzz_link PRIVATE -fsanitize=fuzzer)
else()
  file(GLOB links CONFIGURE_DEPENDS ../data/link-*.json ../link/version*/*.json)
  add_test(NAME fuzz_link COMMAND fuzz_link 1500 ${links})
endif()
