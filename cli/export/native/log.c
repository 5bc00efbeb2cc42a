/* Reads the log that `console.log` and `assert` write. `compiler/ir/log.ts` defines it. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "library.h"

size_t used_log_bytes(const uint32_t *header) {
  size_t claimed = header[OVERFLOW_WORD] == 0 ? header[CURSOR_WORD] : LOG_WORDS - header[OVERFLOW_WORD];
  size_t words = LOG_HEADER_WORDS + claimed;
  return sizeof *header * (words < LOG_WORDS ? words : LOG_WORDS);
}

/* As JavaScript prints it, but a fraction has only the digits that tell it from its neighbours in the dtype. */
static void print_float(const DType *dtype, double value) {
  if (!isfinite(value)) {
    fputs(isnan(value) ? "NaN" : value < 0 ? "-Infinity" : "Infinity", stdout);
    return;
  }
  if (value == trunc(value) && fabs(value) < 0x1p53) {
    printf("%.0f", value);
    return;
  }
  /* These have so few digits that 0.25 would print as 0.3. */
  bool is_exact = dtype->bits < 8 || dtype->fraction_bits == 0;
  char text[32];
  int decimals = -1;
  double printed;
  do {
    snprintf(text, sizeof text, "%.*e", ++decimals, value);
    printed = strtod(text, NULL);
  } while (printed != value && (is_exact || encode_float(dtype, printed) != encode_float(dtype, value)));
  char *mark = strchr(text, 'e');
  int exponent = atoi(mark + 1);
  if (exponent < -6 || exponent > 20)
    printf("%.*se%+d", (int)(mark - text), text, exponent);
  else
    printf("%.*f", decimals > exponent ? decimals - exponent : 0, printed);
}

static void print_element(const DType *dtype, uint64_t bits) {
  int spare = 64 - 8 * dtype->bytes;
  switch (dtype->class) {
    case CLASS_BOOL: fputs(bits ? "true" : "false", stdout); break;
    case CLASS_SIGNED: printf("%" PRId64, (int64_t)(bits << spare) >> spare); break;
    case CLASS_UNSIGNED: printf("%" PRIu64, bits << spare >> spare); break;
    case CLASS_FLOAT: print_float(dtype, decode_float(dtype, bits)); break;
  }
}

static int64_t count_from(const LogPart *part, int axis) {
  return axis == part->rank ? 1 : part->shape[axis] * count_from(part, axis + 1);
}

static int64_t words_of(const LogPart *part) {
  return part->text ? 0 : count_from(part, 0) * (part->dtype->bytes == 8 ? 2 : 1);
}

/* A 64-bit tile has all its low words first, and then all its high ones. */
static void print_tile(const LogPart *part, int axis, const uint32_t *words) {
  if (axis == part->rank) {
    print_element(part->dtype, words[0] | (part->dtype->bytes == 8 ? (uint64_t)words[count_from(part, 0)] << 32 : 0));
    return;
  }
  for (int64_t i = 0; i < part->shape[axis]; i++) {
    fputs(i == 0 ? "[" : ", ", stdout);
    print_tile(part, axis + 1, words + i * count_from(part, axis + 1));
  }
  putchar(']');
}

static const uint32_t *next_record(const uint32_t *record, const LogSite *sites) {
  const LogSite *site = &sites[record[0]];
  record += RECORD_HEADER_WORDS;
  for (int i = 0; i < site->part_count; i++) record += words_of(&site->parts[i]);
  return record;
}

static void print_record(const uint32_t *record, const LogSite *site) {
  const uint32_t *words = record + RECORD_HEADER_WORDS;
  for (const LogPart *part = site->parts; part < site->parts + site->part_count; words += words_of(part++)) {
    if (part->text)
      fputs(part->text, stdout);
    else
      print_tile(part, 0, words);
  }
  putchar('\n');
}

/* In the order of the blocks, and within a block in the order of printing. */
static int compare_records(const void *first, const void *second) {
  const uint32_t *a = *(const uint32_t *const *)first;
  const uint32_t *b = *(const uint32_t *const *)second;
  for (int word = 3; word >= 1; word--) {
    if (a[word] != b[word]) return a[word] < b[word] ? -1 : 1;
  }
  return (a > b) - (a < b);
}

static int print_records(const uint32_t *log, const LogSite *sites) {
  const uint32_t *start = log + LOG_HEADER_WORDS;
  const uint32_t *end = log + used_log_bytes(log) / sizeof *log;
  if (start == end) return 0;
  const uint32_t **records = malloc((end - start) / RECORD_HEADER_WORDS * sizeof *records);
  if (!records) return fail("out-of-memory", "cannot allocate the lines that a kernel has printed");
  size_t count = 0;
  for (const uint32_t *record = start; record < end; record = next_record(record, sites)) records[count++] = record;
  qsort(records, count, sizeof *records, compare_records);
  flockfile(stdout);
  for (size_t i = 0; i < count; i++) print_record(records[i], &sites[records[i][0]]);
  if (log[OVERFLOW_WORD] != 0) printf("(more was printed than the device log's %d MiB hold)\n", LOG_BYTES >> 20);
  fflush(stdout);
  funlockfile(stdout);
  free(records);
  return 0;
}

int report_log(const uint32_t *log, const LogSite *sites) {
  TRY(print_records(log, sites));
  if (log[FAILURE_WORD] == 0) return 0;
  const LogSite *site = &sites[log[FAILURE_WORD] - 1];
  const uint32_t *block = log + FAILURE_WORD + 1;
  fail("assertion-failed", "assertion failed in block (%u, %u, %u)", block[0], block[1], block[2]);
  for (int i = 0; i < site->part_count; i++) {
    const char *text = site->parts[i].text;
    if (text && *text) add_to_error("%s%s", i == 0 ? ": " : "", text);
  }
  return site->location ? add_to_error("\n  --> %s", site->location) : -1;
}
