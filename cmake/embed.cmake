# embed_files(TARGET SYMBOL FILE...) compiles the files into TARGET as
#   const struct embedded_file SYMBOL[];
# (see src/base/embedded.h). Each is named by its file name, without the directory.

if(NOT CMAKE_SCRIPT_MODE_FILE)
  function(embed_files target symbol)
    set(output ${CMAKE_CURRENT_BINARY_DIR}/${symbol}.c)
    add_custom_command(
      OUTPUT ${output}
      COMMAND ${CMAKE_COMMAND} -DSYMBOL=${symbol} -DOUTPUT=${output} "-DFILES=${ARGN}"
              -P ${CMAKE_CURRENT_FUNCTION_LIST_FILE}
      DEPENDS ${ARGN} ${CMAKE_CURRENT_FUNCTION_LIST_FILE}
      WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR}
      COMMENT "Embedding ${symbol}"
      VERBATIM)
    target_sources(${target} PRIVATE ${output})
  endfunction()
  return()
endif()

# At build time, this file runs as the script that writes the table.
set(index 0)
string(REPEAT "." 32 line_of_hex)
foreach(path IN LISTS FILES)
  get_filename_component(name "${path}" NAME)
  file(READ "${path}" hex HEX)
  string(REGEX REPLACE "${line_of_hex}" "\\0\n" hex "${hex}")
  string(REGEX REPLACE "[0-9a-f][0-9a-f]" "0x\\0," bytes "${hex}")
  string(APPEND arrays "__attribute__((section(\".embedded\")))\n"
                       "static const unsigned char file_${index}[] = {\n${bytes}0};\n")
  string(APPEND rows "    {\"${name}\", file_${index}, sizeof file_${index} - 1},\n")
  math(EXPR index "${index} + 1")
endforeach()
file(WRITE "${OUTPUT}" "#include \"src/base/embedded.h\"\n${arrays}"
                       "const struct embedded_file ${SYMBOL}[] = {\n${rows}    {0},\n};\n")
