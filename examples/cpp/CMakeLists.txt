cmake_minimum_required(VERSION 3.20)
project(decode LANGUAGES CXX)

find_package(cfma CONFIG REQUIRED)
find_package(nlohmann_json 3 REQUIRED)

add_executable(decode decode.cpp)
target_link_libraries(decode PRIVATE cfma::cfma nlohmann_json::nlohmann_json)
