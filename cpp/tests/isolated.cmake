# Fails if an object built for one instruction set holds a static initialiser, or defines a symbol
# that another object could define too. The linker could then hand its code to an older processor.
execute_process(COMMAND ${NM} --defined-only ${OBJECT} OUTPUT_VARIABLE table COMMAND_ERROR_IS_FATAL ANY)
string(REPLACE "\n" ";" symbols "${table}")
list(FILTER symbols INCLUDE REGEX " [TWi] |_GLOBAL__sub_I")
list(FILTER symbols EXCLUDE REGEX "2rq[0-9]+${ISA}|__clang_call_terminate")
if(symbols OR NOT table MATCHES "kKernel")
  message(FATAL_ERROR "The ${ISA} object is not isolated: ${symbols}")
endif()
