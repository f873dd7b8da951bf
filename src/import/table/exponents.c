/* Links each record that has a SunSpec scale factor to the row that holds it. */
#include "src/import/table/draft.h"

#include "src/ini/values.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

/* SunSpec's models repeat their names, so the nearest is meant. */
static struct record *find_exponent(struct importer *importer, const struct record *record)
{
    const char *reference = record->exponent_reference;
    bool is_number = isdigit((unsigned char)*reference);
    struct record *nearest = NULL;
    EACH_RECORD (other, importer) {
        bool is_meant = is_number ? other->number.number == strtoul(reference, NULL, 10)
                                  : strcasecmp(other->label, reference) == 0;
        if (is_meant && other->span.table == record->span.table &&
            (!nearest || labs(other - record) < labs(nearest - record)))
            nearest = other;
    }
    return nearest;
}

static bool is_covered(const struct importer *importer, struct span span)
{
    unsigned covered = 0;
    EACH_RECORD (record, importer)
        if (span_contains(span, record->span) && record->access != ACCESS_WRITE_ONLY &&
            !record->encoding.bit_count)
            covered += record->span.count;
    return covered == span.count;
}

static void link_exponent(struct importer *importer, struct record *record)
{
    struct record *exponent = find_exponent(importer, record);
    if (!exponent || record_is_scaled(exponent) || exponent->access == ACCESS_WRITE_ONLY ||
        exponent->encoding.type > VALUE_INT16 || exponent->encoding.bit_count ||
        span_union(record->span, exponent->span).count > READ_REGISTERS_MAX) {
        leave_out(importer, record, "its scale factor %s is no 16-bit row near it",
                  excerpt(importer, record->exponent_reference));
        return;
    }
    if (exponent->encoding.type != VALUE_INT16)
        note(importer, exponent, "assumed: signed, as it is a power of ten");
    exponent->encoding.type = VALUE_INT16;
    record->exponent = exponent;
}

static void allow_joint_read(struct importer *importer, const struct record *record)
{
    struct span both = span_union(record->span, record->exponent->span);
    const struct span *known = importer->readable.items;
    for (size_t i = 0; i < importer->readable.count; i++)
        if (span_contains(known[i], both))
            return;
    if (is_covered(importer, both))
        return;
    *(struct span *)array_add(&importer->arena, &importer->readable, sizeof both) = both;
    note(importer, record, "assumed: all of %s can be read, to get it with its scale factor",
         phrase_span(both).text);
}

void exponents_link(struct importer *importer)
{
    EACH_RECORD (record, importer)
        if (record->exponent_reference)
            link_exponent(importer, record);
    EACH_RECORD (record, importer)
        if (record->exponent)
            allow_joint_read(importer, record);
}
