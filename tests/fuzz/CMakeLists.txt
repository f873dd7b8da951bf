# Each NAME.c becomes fuzz_NAME, and a test that runs it briefly from a fixed seed.
# For a long run:
#   build/tests/fuzz/fuzz_NAME -max_total_time=600 build/tests/fuzz/corpus/NAME
if(NOT CMAKE_C_COMPILER_ID MATCHES "Clang")
  message(FATAL_ERROR "MBGATE_FUZZ needs clang: configure a new build directory with CC=clang")
endif()
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})

# Outside a fuzzer, ASan's runtime takes the coverage calls, so one build serves everything.
# Tracing comparisons would make every other test several times slower.
set(coverage -fsanitize=fuzzer-no-link -fno-sanitize-coverage=trace-cmp,stack-depth)
target_compile_options(gateway PRIVATE ${coverage})
target_compile_options(config PRIVATE ${coverage})
target_compile_options(import PRIVATE ${coverage})

add_library(fuzz_harness STATIC harness/harness.c)
target_link_libraries(fuzz_harness PUBLIC gateway)

# Besides seeds/NAME and NAME.dict, where there are such.
set(seeds_config ${PROJECT_SOURCE_DIR}/conf)
set(seeds_profile ${PROJECT_SOURCE_DIR}/conf/profiles)

# About two seconds' worth.
set(runs_masters 8000)
set(runs_replies 10000)
set(runs_config 400)
set(runs_profile 800)
set(runs_import 80)

add_custom_target(fuzzers)
file(GLOB sources CONFIGURE_DEPENDS *.c)
foreach(source ${sources})
  get_filename_component(name ${source} NAME_WE)
  add_executable(fuzz_${name} ${source})
  target_compile_options(fuzz_${name} PRIVATE ${coverage})
  target_link_options(fuzz_${name} PRIVATE -fsanitize=fuzzer)
  target_link_libraries(fuzz_${name} PRIVATE fuzz_harness config import)
  add_dependencies(fuzzers fuzz_${name})

  if(NOT runs_${name})
    set(runs_${name} 5000)
  endif()
  file(GLOB seeds ${CMAKE_CURRENT_SOURCE_DIR}/seeds/${name})
  file(GLOB dictionary ${CMAKE_CURRENT_SOURCE_DIR}/${name}.dict)
  list(TRANSFORM dictionary PREPEND -dict=)
  set(corpus ${CMAKE_CURRENT_BINARY_DIR}/corpus/${name})
  file(MAKE_DIRECTORY ${corpus})
  add_test(NAME fuzz_${name}
           COMMAND fuzz_${name} -seed=1 -runs=${runs_${name}} -timeout=60 -verbosity=0 -print_funcs=0
                   ${dictionary} ${corpus} ${seeds} ${seeds_${name}})
endforeach()
target_sources(fuzz_solarman PRIVATE ${PROJECT_SOURCE_DIR}/src/io/solarman.c)
