/* The serial number that a virtual meter shows. */
#pragma once

/* Eight digits: five that tell this machine from others, and then the unit ID. */
unsigned serial_number_of(unsigned unit);
