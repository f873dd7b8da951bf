# A library, so that a fuzzer can import without the rest of the program.
file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
add_library(import STATIC ${sources})
target_link_libraries(import PUBLIC config)
target_compile_options(import PRIVATE ${OPTIMISE_FOR_SIZE})

if(MBGATE_CSV)
  find_library(CSV_LIBRARY csv) # It has no pkg-config file. Only table/sheet.c uses it.
  if(NOT CSV_LIBRARY)
    message(FATAL_ERROR "Importing tables needs libcsv. Run tools/setup, or pass -DMBGATE_CSV=OFF.")
  endif()
  target_link_libraries(import PRIVATE ${CSV_LIBRARY})
endif()
