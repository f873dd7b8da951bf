/* Setting up from the console, with the set-up token. docs/http.md describes the routes.
 *
 * None of it may delay a bus. So files are read, checked and written on a thread, and a scan is a
 * process of its own: `mbgate scan`.
 *
 *   chore.c     a request's work, on that thread
 *   file.c      reading and saving the file
 *   changes.c   the edits that a form asks for
 *   permit.c    what the token may not change
 *   cautions.c  what a user is warned of
 *   choices.c   keys, profiles and ports to choose from
 *   uploads.c   where profiles and passwords go
 *   imports.c   profiles from tables and from SunSpec
 *   scan.c      a scan's process
 *   relay.c     its reads on a bus that is in use
 */
#pragma once

#include "src/services/http/http.h"

extern const struct service setup_service;

void setup_get_file(struct http_request *request);
void setup_put_file(struct http_request *request);
void setup_preview(struct http_request *request);
void setup_get_choices(struct http_request *request);
void setup_add_profile(struct http_request *request);
void setup_import_table(struct http_request *request);
void setup_import_sunspec(struct http_request *request);
void setup_get_scan(struct http_request *request);
void setup_start_scan(struct http_request *request);
void setup_cancel_scan(struct http_request *request);
