# The core does no I/O, reads no clock and has no global state. So LIBRARY may need nothing from
# outside but what is listed here, and may define nothing in a writable section.
cmake_minimum_required(VERSION 3.18)

set(allowed
    "malloc|calloc|realloc|free"
    "bcmp|mem(chr|cmp|cpy|move|set)"
    "str(chr|cmp|cpy|cspn|len|ncmp|nlen|spn)"
    "strn?casecmp|(__isoc23_)?strto(d|f|ull)|__errno_location" # values given as text
    "v?snprintf"
    "bsearch|copysign" # An optimised build has these inline.
    "__assert_fail"
    "__(mem[a-z]+|str[a-z]+|v?snprintf)_chk" # _FORTIFY_SOURCE
    "__stack_chk_.*|_GLOBAL_OFFSET_TABLE_|__aeabi_.*|__u?(div|mod|divmod|mul)[sdt]i[34]")
set(instrumentation "___?(asan|ubsan|sanitizer|sancov|gcov|llvm|odr_asan|unnamed|start_|stop_).*")
list(JOIN allowed "|" allowed)

execute_process(COMMAND ${NM} --format=sysv ${LIBRARY} OUTPUT_VARIABLE table RESULT_VARIABLE failed)
if(failed)
  message(FATAL_ERROR "${NM} could not read ${LIBRARY}")
endif()

# The columns are name, value, class, type, size, line and section.
string(REPLACE " " "" table "${table}")
string(REGEX MATCHALL "[^\n]+\\|[^\n]+" rows "${table}")
foreach(row ${rows})
  string(REGEX MATCH "^([^|]*)\\|[^|]*\\|(.)\\|([^|]*)\\|.*\\|([^|]*)$" row "${row}")
  set(name "${CMAKE_MATCH_1}")
  set(class "${CMAKE_MATCH_2}")
  set(type "${CMAKE_MATCH_3}")
  set(section "${CMAKE_MATCH_4}")
  if(name MATCHES "^(${instrumentation})$")
    continue()
  elseif(class STREQUAL "U")
    list(APPEND needed ${name})
  elseif(type MATCHES "OBJECT|TLS" AND NOT section MATCHES "^\\.(rodata|data\\.rel\\.ro)")
    list(APPEND writable ${name})
  else()
    list(APPEND defined ${name})
  endif()
endforeach()

if(NOT "gateway_create" IN_LIST defined OR NOT "calloc" IN_LIST needed)
  message(FATAL_ERROR "the output of ${NM} was not understood")
endif()
list(REMOVE_ITEM needed ${defined})
list(REMOVE_DUPLICATES needed)
list(FILTER needed EXCLUDE REGEX "^(${allowed})$")
if(needed)
  message(SEND_ERROR "the core needs symbols that it may not use: ${needed}")
endif()
if(writable)
  message(SEND_ERROR "the core has writable globals: ${writable}")
endif()
