/* Each thread's last error. */
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "library.h"

static _Thread_local const char *last_code = "";
static _Thread_local char last_message[2048];

static void append(const char *format, va_list values) {
  size_t used = strlen(last_message);
  vsnprintf(last_message + used, sizeof last_message - used, format, values);
}

int fail(const char *code, const char *format, ...) {
  last_code = code;
  last_message[0] = '\0';
  va_list values;
  va_start(values, format);
  append(format, values);
  va_end(values);
  return -1;
}

int add_to_error(const char *format, ...) {
  va_list values;
  va_start(values, format);
  append(format, values);
  va_end(values);
  return -1;
}

const char *error_code(void) { return last_code; }
const char *error_message(void) { return last_message; }
