/* Requests whose length is not the one that their function calls for.
 *
 * Some devices have such requests of their own, so they are passed on. But many find the end of a
 * request by its function alone. To those, the surplus of a long request is the start of the next,
 * and a short one is completed by whatever follows it. */
#pragma once

#include "gateway/modbus/framing.h"

/* False for a function whose length the specification leaves open. */
bool odd_length(const struct pdu *request);

/* True for a request with data and a function that many devices lack. They cannot know its length,
 * and take the function code alone for the whole request. */
bool odd_length_to_some(const struct pdu *request);

/* True if the reply, which came after `response_us`, shows that nothing of the request is left over
 * or wanting. */
bool odd_length_was_understood(const struct pdu *request, const struct pdu *reply,
                               time_us response_us);

/* True if a Modbus TCP device that goes by the function alone would find a whole further request in
 * the surplus. */
bool odd_length_hides_request(const struct pdu *request);

/* True if the request's surplus starts with a correct CRC. Only then can an RTU device that goes by
 * the function alone answer the request. */
bool odd_length_holds_crc(const struct frame *request);
