cmake_minimum_required(VERSION 3.20)
project(decode LANGUAGES C)

find_package(cfma CONFIG REQUIRED)

add_executable(decode decode.c)
target_link_libraries(decode PRIVATE cfma::cfma)

# The same program with the library inside it.
add_executable(decode_static decode.c)
target_link_libraries(decode_static PRIVATE cfma::cfma_static)
