#include "gateway/match/numbering.h"

enum {
    /* Some servers send a greeting that looks like a reply with a low ID, so a connection's first
     * frame avoids the IDs below this. */
    GREETING_IDS = 16,
    USUAL_IDS = UINT16_MAX,
};

void numbering_restart(struct numbering *numbering)
{
    numbering->first = numbering->sent;
    numbering->zero_is_owed = false;
}

int32_t numbering_take(struct numbering *numbering, const struct ledger *ledger, uint8_t address,
                       struct id_range range, bool tries_zero)
{
    bool is_first = numbering->sent == numbering->first;
    if (range.count == 0 && tries_zero && !is_first && !numbering->zero_is_owed &&
        !ledger_has_tag(ledger, 0)) {
        numbering->zero_is_owed = true;
        numbering->zero_address = address;
        return 0;
    }
    if (range.count == 0)
        range = (struct id_range){1, USUAL_IDS};
    int32_t tag = 0;
    for (unsigned i = 0; i < count_min(range.count, LEDGER_SIZE + GREETING_IDS + 1); i++) {
        tag = (int32_t)(range.first + numbering->sent++ % range.count);
        if (!ledger_has_tag(ledger, tag) && !(is_first && tag < GREETING_IDS))
            break;
    }
    if (is_first)
        numbering->first = numbering->sent - 1;
    return tag;
}

void numbering_note_reply(struct numbering *numbering, uint8_t address, int32_t tag)
{
    numbering->zero_is_owed &= tag != 0 || address != numbering->zero_address;
}

bool numbering_has_sent(const struct numbering *numbering, int32_t tag)
{
    if (tag == 0)
        return false; /* Many devices that have no IDs leave this in every reply. */
    uint64_t ahead = ((uint64_t)tag - 1 + USUAL_IDS - numbering->first % USUAL_IDS) % USUAL_IDS;
    return ahead < numbering->sent - numbering->first;
}
