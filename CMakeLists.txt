cmake_minimum_required(VERSION 3.18...3.30)
project(stanbat LANGUAGES CXX)

# On for a developer's editable build only: a new warning in a user's compiler must not stop pip.
string(COMPARE EQUAL "${SKBUILD_STATE}" "editable" editable)
option(STANBAT_WERROR "Treat compiler warnings as errors" ${editable})
option(STANBAT_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c
          "import importlib.metadata as m; print(m.distribution('cmeel-eigen').locate_file('cmeel.prefix'))"
  OUTPUT_VARIABLE eigen_prefix OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
find_package(Eigen3 REQUIRED NO_MODULE HINTS "${eigen_prefix}")

file(GLOB_RECURSE sources CONFIGURE_DEPENDS stanbat/native/src/*.cpp)
nanobind_add_module(_kernels NOMINSIZE NB_SUPPRESS_WARNINGS ${sources})
target_include_directories(_kernels PRIVATE stanbat/native/src)
target_link_libraries(_kernels PRIVATE Eigen3::Eigen Threads::Threads)

if(MSVC)
  target_compile_options(_kernels PRIVATE /W3 $<$<BOOL:${STANBAT_WERROR}>:/WX>)
else()
  target_compile_options(_kernels PRIVATE -Wall -Wextra -Wpedantic -Wshadow -fno-math-errno
                                          -fno-trapping-math
                                          -ffp-contract=fast -fopenmp-simd
                                          $<$<BOOL:${STANBAT_WERROR}>:-Werror>)
  # Clang warns of a loop that it cannot vectorise, which is only slower.
  target_compile_options(_kernels PRIVATE $<$<CXX_COMPILER_ID:Clang,AppleClang>:-Wno-pass-failed>)
endif()
if(STANBAT_SANITIZE)
  set(sanitize -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
  target_compile_options(_kernels PRIVATE ${sanitize} -O1 -UNDEBUG -fno-omit-frame-pointer)
  target_compile_definitions(_kernels PRIVATE _GLIBCXX_ASSERTIONS)
  target_link_options(_kernels PRIVATE ${sanitize})
endif()

install(TARGETS _kernels LIBRARY DESTINATION stanbat/native)
if(NOT editable)
  install(DIRECTORY templates/ DESTINATION stanbat/stan/stan_templates)
endif()
