/* Two rows that may be the halves of one 32-bit value. They are joined only where the table leaves
 * no doubt, since "limit high" and "limit low" look just the same. Any doubt is asked about. */
#include "src/import/table/draft.h"

#include "src/import/table/prose.h"
#include "src/import/table/units.h"
#include "src/ini/text.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

enum {
    CAPTION_BYTES_MAX = 200, /* A longer text is not searched for a mark. */
    LINES_LISTED_MAX = 40
};

/* The "H" of "Energy H". */
struct mark {
    enum {
        WHOLE,
        HIGH,
        LOW
    } half;
    enum form {
        FORM_LETTER,  /* H */
        FORM_BRACKET, /* (high) */
        FORM_SPELT,   /* high */
        FORM_BYTE,    /* high byte, MSB */
        FORM_WORD,    /* high word, MSW */
        FORM_COUNT
    } form;
    const char *stem; /* the text without the mark */
};

/* The marks of the first two lines may stand anywhere, and the others only at the end. */
static const struct {
    enum form form;
    const char *high, *low;
} spellings[] = {
    {FORM_WORD,
     "high_word hi_word upper_word high_16_bits high_16_bit upper_16_bits high_register msw 高16位 "
     "高字",
     "low_word lo_word lower_word low_16_bits low_16_bit lower_16_bits low_register lsw 低16位 "
     "低字"},
    {FORM_BYTE, "high_byte hi_byte msb 高位", "low_byte lo_byte lsb 低位"},
    {FORM_SPELT, "high hi", "low lo"},
    {FORM_LETTER, "h", "l"},
};

/* A word starts in "Pac H", "Pac_H", "Pac5H" and "TodayH", but not in "kWh", "KWH" or "kW/h". */
static bool starts_word(const char *text, const char *at)
{
    unsigned char before = at > text ? (unsigned char)at[-1] : ' ';
    return before != '/' && (!isalpha(before) || (isupper((unsigned char)*at) && islower(before)));
}

static const char *stem_without(struct arena *arena, const char *text, const char *mark,
                                const char *rest)
{
    while (mark > text && strchr(" _-,.([", mark[-1]))
        mark--;
    rest += strspn(rest, ")]");
    return text_trim(arena_format(arena, "%.*s%s", (int)(mark - text), text, rest));
}

static struct mark mark_in(struct arena *arena, const char *text)
{
    for (size_t i = 0; i < COUNT_OF(spellings) && strlen(text) <= CAPTION_BYTES_MAX; i++) {
        for (const char *at = text; *at; at++) {
            const char *high = starts_word(text, at) ? prose_skip(at, spellings[i].high) : NULL;
            const char *rest =
                high || !starts_word(text, at) ? high : prose_skip(at, spellings[i].low);
            enum form form = spellings[i].form;
            if (!rest || (form < FORM_BYTE && (at == text || rest[strspn(rest, ")] .")])))
                continue;
            if (form == FORM_SPELT && strchr("([", at[-1]))
                form = FORM_BRACKET;
            return (struct mark){high ? HIGH : LOW, form, stem_without(arena, text, at, rest)};
        }
    }
    return (struct mark){WHOLE, FORM_LETTER, text};
}

struct pair {
    struct record *first, *second;
    struct mark mark; /* of the first; WHOLE if the second row only repeats or lacks its name */
    enum verdict {
        APART,
        MISMATCHED, /* The marks fit each other, but the rest of the names does not. */
        DOUBTFUL,
        SURE
    } verdict;
};

static bool may_be_half(const struct record *record)
{
    return !table_holds_bits(record->span.table) && !record->encoding.bit_count &&
           record->span.count <= 2 && record->encoding.type < VALUE_BOOL;
}

static bool stems_agree(const char *a, const char *b)
{
    return *squeeze(a).text ? strcmp(squeeze(a).text, squeeze(b).text) == 0 : strcmp(a, b) == 0;
}

static bool names_a_limit(const struct record *record)
{
    return matches_any(record->prose, "*limit* *alarm* *threshold* *set?point* *setpoint* *level* "
                                      "*trip* *warn* *protect* *grenz*");
}

/* A count of energy and a fault's code have no high and low limit, and only a high half can have a
 * sign of its own. */
static enum verdict judge_marked(const struct pair *pair)
{
    const struct record *high = pair->mark.half == HIGH ? pair->first : pair->second;
    const struct record *low = pair->mark.half == HIGH ? pair->second : pair->first;
    if (pair->mark.form == FORM_WORD || pair->first->span.count == 2 ||
        matches_any(pair->mark.stem, "*code"))
        return SURE;
    if (names_a_limit(high) || names_a_limit(low))
        return pair->mark.form == FORM_SPELT ? APART : DOUBTFUL;
    bool counts_energy =
        matches_any(squeeze(*high->unit ? high->unit : low->unit).text, "*wh *varh *vah");
    bool has_one_sign = high->has_type && high->encoding.type == VALUE_INT16 && low->has_type &&
                        low->encoding.type == VALUE_UINT16;
    return counts_energy || has_one_sign ? SURE : DOUBTFUL;
}

/* A value may also run on into a row that repeats its name, or has none. */
static enum verdict judge_unmarked(const struct pair *pair, const struct record *above)
{
    const struct record *first = pair->first, *second = pair->second, *third = second->following;
    bool runs_on = !*second->label || strcmp(first->label, second->label) == 0;
    bool is_in_a_list =
        (third && record_gap(second) == 1 && strcmp(third->label, second->label) == 0) ||
        (above && record_gap(above) == 1 && strcmp(above->label, first->label) == 0);
    if (!*first->label || !runs_on || is_in_a_list)
        return APART;
    if (first->span.count == 2)
        return !second->has_type || second->encoding.type == first->encoding.type ? SURE : APART;
    bool says_nothing_new =
        *second->prose ? strcmp(first->prose, second->prose) == 0 : !second->has_type;
    return says_nothing_new && *first->unit ? DOUBTFUL : APART;
}

/* "Ppv H" may be explained as "Input power (high)". That could still be a limit if it is a voltage
 * or the like. */
static bool is_explained(const struct pair *pair, struct mark explanation)
{
    return pair->mark.form == FORM_LETTER && explanation.form == FORM_BRACKET &&
           !names_a_limit(pair->first) && !unit_is_coarse(pair->first->unit) &&
           !matches_any(explanation.stem, "*volt* *freq* *temp* *current*");
}

static struct pair pair_at(struct importer *importer, struct record *first,
                           const struct record *above)
{
    struct pair pair = {first, first->following, {WHOLE, FORM_LETTER, ""}, APART};
    if (record_gap(first) != 1 || !may_be_half(first) || !may_be_half(pair.second))
        return pair;
    for (enum role role = ROLE_NAME; role <= ROLE_DESCRIPTION; role++) {
        struct mark a = mark_in(&importer->arena, first->cells[role]);
        struct mark b = a.half == WHOLE ? a : mark_in(&importer->arena, pair.second->cells[role]);
        if (a.half == WHOLE || b.half == WHOLE || a.half == b.half)
            continue;
        struct pair marked = {first, pair.second, a, MISMATCHED};
        if (stems_agree(a.stem, b.stem))
            marked.verdict = judge_marked(&marked);
        if (pair.verdict == DOUBTFUL && marked.verdict == DOUBTFUL && is_explained(&pair, a))
            pair.verdict = SURE;
        if (pair.mark.half == WHOLE || marked.verdict > pair.verdict)
            pair = marked;
    }
    if (pair.mark.half == WHOLE)
        pair.verdict = judge_unmarked(&pair, above);
    return pair;
}

static enum value_type joint_type(enum value_type a, enum value_type b)
{
    if (a == VALUE_FLOAT32 || b == VALUE_FLOAT32)
        return VALUE_FLOAT32;
    bool is_signed = a == VALUE_INT16 || a == VALUE_INT32 || b == VALUE_INT16 || b == VALUE_INT32;
    return is_signed ? VALUE_INT32 : VALUE_UINT32;
}

/* Often only one of the rows has the scale and the unit. */
static void join(struct importer *importer, const struct pair *pair)
{
    struct record *first = pair->first, *second = pair->second;
    if ((*first->unit && *second->unit && !stems_agree(first->unit, second->unit)) ||
        (record_is_scaled(first) && record_is_scaled(second) &&
         factor_value(first->scale) != factor_value(second->scale))) {
        leave_out(importer, first, "the high and the low half have different scales or units");
        leave_out(importer, second, "the high and the low half have different scales or units");
        return;
    }
    if (!record_is_scaled(first)) {
        first->scale = second->scale;
        first->offset = second->offset;
        first->exponent_reference = second->exponent_reference;
    }
    first->unit = *first->unit ? first->unit : second->unit;
    first->access = first->access == second->access ? first->access : ACCESS_READ_ONLY;
    first->encoding.type = joint_type(first->encoding.type, second->encoding.type);
    first->encoding.low_word_first = pair->mark.half == LOW;
    first->has_order = pair->mark.half != WHOLE;
    first->is_joined = true;
    first->span.count = 2;
    first->label = mark_in(&importer->arena, first->label).stem;
    first->cells[ROLE_DESCRIPTION] = mark_in(&importer->arena, first->cells[ROLE_DESCRIPTION]).stem;
    second->is_dropped = true;
    note(importer, first, "assumed: this row and the next are one 32-bit value%s",
         !first->has_order        ? ""
         : pair->mark.half == LOW ? ", low half first"
                                  : ", high half first");
}

static bool is_listed(const char *lines, unsigned line)
{
    for (const char *at = lines; *at; at += strspn(at, DIGITS), at += *at == ',')
        if (strtoul(at, NULL, 10) == line)
            return true;
    return false;
}

/* Where a table has shown that its H and L mark halves, its other measurements follow suit. */
static void follow_habit(struct pair *pairs, size_t count)
{
    bool is_habit[FORM_COUNT] = {false};
    for (size_t i = 0; i < count; i++)
        is_habit[pairs[i].mark.form] |= pairs[i].mark.half != WHOLE && pairs[i].verdict == SURE;
    for (struct pair *pair = pairs; pair < pairs + count; pair++) {
        bool follows = pair->mark.half != WHOLE && is_habit[pair->mark.form];
        if (pair->verdict == MISMATCHED)
            pair->verdict = follows || pair->mark.form >= FORM_BYTE ? DOUBTFUL : APART;
        else if (pair->verdict == DOUBTFUL && follows && pair->first->is_measured &&
                 pair->mark.form != FORM_SPELT &&
                 !matches_any(pair->mark.stem,
                              "*limit *alarm *threshold *setpoint *level *trip *warning"))
            pair->verdict = SURE;
    }
}

static void ask_about(struct importer *importer, const struct pair *pairs, size_t count)
{
    const struct pair *first = NULL;
    const char *lines = "";
    unsigned doubtful = 0;
    for (const struct pair *pair = pairs; pair < pairs + count; pair++) {
        if (pair->verdict != DOUBTFUL)
            continue;
        first = first ? first : pair;
        if (++doubtful <= LINES_LISTED_MAX)
            lines = arena_format(&importer->arena, "%s,%u", lines, pair->first->row->line);
    }
    if (!first)
        return;
    ask(importer, first->first->row, "are \"%s\" and \"%s\" two values, or the halves of one?",
        excerpt(importer, first->first->label), excerpt(importer, first->second->label));
    offer(importer, "--join", "none", "every such pair is two values");
    offer(importer, "--join", "all", "every such pair is one 32-bit value");
    if (doubtful > 1)
        offer(importer, "--join", lines + 1,
              "such pairs start on these lines; keep those that are one value");
}

/* A row that stays one register may yet say that it is part of something longer. */
static void check_single(struct importer *importer, struct record *record)
{
    struct mark mark = mark_in(&importer->arena, record->label);
    if (mark.half != WHOLE && mark.form == FORM_WORD && *record->unit)
        leave_out(importer, record, "it is half of a value, and the other half is not beside it");
    else if (!record->has_type &&
             prose_find(record->prose, "32_bit 32_bits uint32 int32 u32 s32 float ascii"))
        leave_out(importer, record,
                  "its text names a type that is no 16-bit number; give that a column");
    else if (mark.half != WHOLE)
        note(importer, record, "assumed: a value of its own, though its name may mean half of one");
}

void halves_join(struct importer *importer)
{
    const char *said = importer->options->join;
    struct pair *pairs = arena_alloc(&importer->arena, importer->record_count, sizeof *pairs);
    size_t count = 0;
    struct record **sorted = records_sort(importer);
    for (struct record **at = sorted; *at; at++) {
        pairs[count] = pair_at(importer, *at, at > sorted ? at[-1] : NULL);
        bool is_pair = pairs[count].verdict >= DOUBTFUL;
        count++;
        at += is_pair && at[1] == (*at)->following;
    }
    follow_habit(pairs, count);
    if (!said)
        ask_about(importer, pairs, count);
    for (const struct pair *pair = pairs; pair < pairs + count; pair++) {
        bool is_wanted =
            said && (isdigit((unsigned char)*said) ? is_listed(said, pair->first->row->line)
                                                   : matches_any(said, "all"));
        if ((pair->verdict == SURE || (pair->verdict == DOUBTFUL && is_wanted)) &&
            !pair->first->is_dropped && !pair->second->is_dropped)
            join(importer, pair);
    }
    EACH_RECORD (record, importer)
        if (record->span.count == 1 && may_be_half(record))
            check_single(importer, record);
}
