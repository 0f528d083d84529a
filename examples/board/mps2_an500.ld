/* The memory of Arm's MPS2 board with the AN500 image, a Cortex-M7. */
MEMORY {
  FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 4M
  RAM (rw) : ORIGIN = 0x20000000, LENGTH = 4M
}
STACK_SIZE = 64K;

ENTRY(reset)

SECTIONS {
  .text : {
    KEEP(*(.vectors))
    *(.text .text.* .rodata .rodata.*)
    KEEP(*(.init))
    KEEP(*(.fini))
  } > FLASH

  /* The library reports errors by exceptions, also within its C functions. */
  .ARM.extab : { *(.ARM.extab .ARM.extab.* .gcc_except_table .gcc_except_table.*) } > FLASH
  .ARM.exidx : {
    __exidx_start = .;
    *(.ARM.exidx .ARM.exidx.*)
    __exidx_end = .;
  } > FLASH

  .init_array : {
    __init_array_start = .;
    KEEP(*(SORT(.init_array.*) .init_array))
    __init_array_end = .;
  } > FLASH

  .data : {
    data_start = .;
    *(.data .data.*)
    data_end = .;
  } > RAM AT > FLASH
  data_in_flash = LOADADDR(.data);

  .bss : {
    __bss_start__ = .;
    *(.bss .bss.* COMMON)
    . = ALIGN(8);
    __bss_end__ = .;
  } > RAM

  /* The heap lies between the variables and the stack. */
  end = .;
  __end__ = .;
  __stack = ORIGIN(RAM) + LENGTH(RAM);
  heap_end = __stack - STACK_SIZE;
}
