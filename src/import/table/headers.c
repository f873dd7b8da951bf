/* Finds the delimiter and the headers, and knows what a header usually means. */
#include "src/import/table/draft.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

enum {
    TITLE_ROWS_MAX = 50
};

/* These are patterns for squeezed headers, or for whole ones without ASCII. The first line that
 * fits counts. */
static const struct {
    enum role role;
    const char *headers;
} usual_names[] = {
    {ROLE_END_ADDRESS,
     "end *endad*r* endreg* lastad*r* lastreg* *addrend *addressend *registerend"},
    {ROLE_DEVICE, "deviceid unitid slave slaveid slavead*r* devicead*r* serverid"},
    {ROLE_HEX_ADDRESS, "hex *ad*res*hex* hex*ad*res* *addrhex* reg*hex* hexreg*"},
    {ROLE_ADDRESS, "address addr adr adresse addressdec* addrdec* adressedez* dec*address "
                   "addressregister reg*address* reg*addr reg*adresse pointaddress modbusad*res* "
                   "start*address* startadresse pduaddress dataaddress protocoladdress"},
    {ROLE_ADDRESS, "register reg registerdec* regno regnr registerno registernr registernum* "
                   "startregister modbusregister* modbusoffset addressoffset registeroffset"},
    {ROLE_NAME, "name variablename pointname registername parametername signalname tagname "
                "bezeichnung 名称"},
    {ROLE_NAME, "*pointname parameter variable signal tag item measurement messwert *parameter"},
    {ROLE_OTHER_NAME, "documentedname shortname label"},
    {ROLE_DESCRIPTION, "description desc beschreibung meaning definition content *description"},
    {ROLE_DESCRIPTION, "note notes comment comments remark remarks"},
    {ROLE_FUNCTION,
     "functions functioncode* funccode fc readfc readfunction* modbusfunction* funktionscode"},
    {ROLE_FUNCTION, "function funktion func code fcode fncode"},
    {ROLE_TABLE, "table registertype regtype registertyp objecttype modbustype"},
    {ROLE_TYPE, "datatype datentyp dataformat valuetype"},
    {ROLE_TYPE, "type typ"},
    {ROLE_TYPE, "format"},
    {ROLE_SIGNED, "signed sign issigned signedunsigned vorzeichen*"},
    {ROLE_LENGTH,
     "len length* size* words registers regs count bytes datalength* datasize* "
     "n*ofreg* wordcount wordspan reg*count reg*length reg*size anzahl* lnge* laenge*"},
    {ROLE_LENGTH, "quantity qty"},
    {ROLE_BIT, "bit bitno bitnumber bitposition bitoffset bitindex"},
    {ROLE_ORDER, "byteorder wordorder *endian endian*ness swap wordswap"},
    {ROLE_UNIT, "unit units einheit 单位 uom eng*unit* meas*unit* unitofmeasure* unitscal* "
                "scal*unit* unitres*"},
    {ROLE_DIVISOR, "divisor divider divideby divis*factor teiler"},
    {ROLE_SCALE, "multipl* resolution aufl*sung"},
    {ROLE_SCALE, "scale scale[!d]* scal[!e]* factor factor[!y]* faktor* skalierung* gain* ratio "
                 "coefficient sf"},
    {ROLE_EXPONENT, "exponent"},
    {ROLE_DECIMALS, "decimals decimalplaces nachkommastellen"},
    {ROLE_FORMULA, "formula transform conversion formel"},
    {ROLE_OFFSET, "offset"},
    {ROLE_RANGE,
     "range valuerange values wertebereich minmax settingrange datarange validrange saferange"},
    {ROLE_MIN, "min minimum minval* minimumvalue minwert lowerlimit rangemin*"},
    {ROLE_MAX, "max maximum maxval* maximumvalue maxwert upperlimit rangemax*"},
    {ROLE_ACCESS, "access* *access rw readwrite* writeread* zugriff*"},
    {ROLE_WRITABLE, "writ*able iswrit*able write canwrite writef* schreibbar"},
    {ROLE_READ_ONLY, "readonly isreadonly ro"},
    {ROLE_ADDRESS, "*address *addr *adresse address*base* holdingreg* inputreg* 地址 寄存器地址"},
};

struct header_meaning header_meaning(const char *header)
{
    struct squeezed name = squeeze(header);
    const char *text = *name.text ? name.text : header;
    for (unsigned i = 0; *text && !isdigit((unsigned char)*text) && i < COUNT_OF(usual_names); i++)
        if (matches_any(text, usual_names[i].headers))
            return (struct header_meaning){usual_names[i].role, i};
    return (struct header_meaning){ROLE_COUNT, COUNT_OF(usual_names)};
}

/* The last line has the columns in which ioBroker keeps its own settings. */
bool header_is_harmless(const char *header)
{
    struct squeezed name = squeeze(header);
    if (matches_any(name.text, "scal* *[!s]scal* *factor *gain* *divis* *conversion*"))
        return false;
    return matches_any(header, "# № 序号") ||
           matches_any(name.text,
                       "*default* initial* factory* werks* value example* no nr index page "
                       "*version* firmware* since *interval* *poll* scanrate priority "
                       "*group gruppe *category section *class icon retentive* *details "
                       "role room wp cw isscale");
}

int header_column(const struct row *header, const char *name)
{
    if (matches_any(name, "[1-9] [1-9][0-9]")) {
        long number = strtol(name, NULL, 10);
        return number <= IMPORT_COLUMNS_MAX ? (int)number - 1 : NONE;
    }
    for (size_t i = 0; header && i < header->count; i++)
        if (strcasecmp(header->cells[i], name) == 0)
            return (int)i;
    struct squeezed wanted = squeeze(name);
    for (size_t i = 0; header && *wanted.text && i < header->count; i++)
        if (strcmp(squeeze(header->cells[i]).text, wanted.text) == 0)
            return (int)i;
    return NONE;
}

static unsigned count_addresses(const struct row *row)
{
    unsigned count = 0;
    struct address_cell address;
    for (size_t i = 0; i < row->filled_end; i++)
        count +=
            strpbrk(row->cells[i], "0123456789") && spell_address(row->cells[i], false, &address);
    return count;
}

struct likeness {
    unsigned known; /* the cells that are usual headers, or that an option names */
    bool names_address;
};

static struct likeness likeness_of(const struct row *row, const struct import_options *options)
{
    struct likeness likeness = {0};
    for (size_t i = 0; i < row->filled_end; i++) {
        enum role role = header_meaning(row->cells[i]).role;
        for (enum role given = 0; given < ROLE_COUNT; given++)
            if (options->columns[given] && !isdigit((unsigned char)*options->columns[given]) &&
                strcasecmp(options->columns[given], row->cells[i]) == 0)
                role = given;
        likeness.known += role != ROLE_COUNT;
        likeness.names_address |= role == ROLE_ADDRESS || role == ROLE_HEX_ADDRESS;
    }
    return likeness;
}

/* A row of data may have a "Type" and a "Unit" in it too, but then it has numbers as well. */
static unsigned header_score(const struct row *row, const struct import_options *options)
{
    struct likeness likeness = likeness_of(row, options);
    unsigned least = likeness.names_address && row->filled_count <= 3 ? 1 : 2;
    if (likeness.known < least || likeness.known <= 2 * count_addresses(row))
        return 0;
    return likeness.known + likeness.names_address;
}

/* Where no row has the usual words, the header is the last row above the first row of data. */
static const struct row *first_header(const struct sheet *sheet,
                                      const struct import_options *options)
{
    const struct row *best = NULL, *above_data = NULL;
    unsigned best_score = 0;
    bool has_data = false;
    for (size_t i = 0; i < sheet->count && i < TITLE_ROWS_MAX && best_score < 3; i++) {
        const struct row *row = &sheet->rows[i];
        unsigned score = header_score(row, options);
        if (score > best_score) {
            best = row;
            best_score = score;
        }
        has_data |= row->filled_count > 1 && count_addresses(row);
        if (!has_data && row->filled_count > 1)
            above_data = row;
    }
    return best ? best : has_data ? above_data : NULL;
}

/* Among delimiters with equally good headers, the one that divides the most rows wins. */
struct sheet headers_parse(struct arena *arena, const char *text,
                           const struct import_options *options)
{
    char best = ',';
    size_t best_score = 0;
    for (const char *delimiter = "\t;,|"; *delimiter; delimiter++) {
        if (!strchr(text, *delimiter))
            continue;
        struct arena scratch = {0};
        struct sheet sheet = sheet_parse(&scratch, text, *delimiter);
        const struct row *header = first_header(&sheet, options);
        size_t score = header ? header_score(header, options) * 2U * IMPORT_ROWS_MAX : 0;
        for (size_t i = 0; i < sheet.count; i++)
            score += sheet.rows[i].count > 1;
        if (score > best_score) {
            best = *delimiter;
            best_score = score;
        }
        arena_free(&scratch);
    }
    return sheet_parse(arena, text, best);
}

static bool repeats(const struct row *row, const struct row *header)
{
    bool is_same = header && row->filled_end == header->filled_end;
    for (size_t i = 0; is_same && i < row->filled_end; i++)
        is_same = strcmp(row->cells[i], header->cells[i]) == 0;
    return is_same;
}

/* A header that is only repeated, as on each page of a manual, starts nothing new. */
static bool is_new_header(const struct row *row, const struct row *header,
                          const struct import_options *options)
{
    if (count_addresses(row) || repeats(row, header))
        return false;
    struct likeness likeness = likeness_of(row, options);
    return likeness.names_address && likeness.known >= 2 &&
           is_most(2 * likeness.known, (unsigned)row->filled_count);
}

static struct layout *add_layout(struct importer *importer, const struct row *header)
{
    struct layout *layout = array_add(&importer->arena, &importer->layouts, sizeof *layout);
    const struct row *first = header ? header + 1 : importer->sheet->rows;
    *layout = (struct layout){.header = header,
                              .first = first,
                              .end = first,
                              .width = header ? (int)header->filled_end : 0,
                              .counts_from = NONE};
    return layout;
}

void headers_find(struct importer *importer)
{
    const struct sheet *sheet = importer->sheet;
    struct layout *layout = add_layout(importer, first_header(sheet, importer->options));
    for (const struct row *row = layout->first; row < sheet->rows + sheet->count; row++) {
        if (layout->header && is_new_header(row, layout->header, importer->options)) {
            layout = add_layout(importer, row);
        } else {
            layout->end = row + 1;
            layout->width = (int)count_max((unsigned)layout->width, (unsigned)row->filled_end);
        }
    }
    if (importer->layouts.count > IMPORT_HEADERS_MAX)
        import_fail(importer->result, 0, "it has more than %d different headers",
                    IMPORT_HEADERS_MAX);
}
