#include "src/io/certificate.h"

#include <arpa/inet.h>
#include <gnutls/crypto.h>
#include <gnutls/gnutls.h>
#include <gnutls/x509.h>
#include <string.h>

/* A box without a battery may think that it is 1970, or any other year. */
#define VALID_FROM ((time_t)1577836800) /* 2020-01-01 */
#define VALID_FOR_EVER ((time_t)-1)
enum {
    SERIAL_SIZE = 16,
    SHA256_SIZE = 32,
};

static int add_host(gnutls_x509_crt_t certificate, const char *host)
{
    struct in6_addr address;
    unsigned size = inet_pton(AF_INET, host, &address) == 1    ? sizeof(struct in_addr)
                    : inet_pton(AF_INET6, host, &address) == 1 ? sizeof address
                                                               : 0;
    if (size > 0)
        return gnutls_x509_crt_set_subject_alt_name(certificate, GNUTLS_SAN_IPADDRESS, &address,
                                                    size, GNUTLS_FSAN_APPEND);
    return gnutls_x509_crt_set_subject_alt_name(certificate, GNUTLS_SAN_DNSNAME, host,
                                                (unsigned)strlen(host), GNUTLS_FSAN_APPEND);
}

static int fill_in(gnutls_x509_crt_t certificate, gnutls_x509_privkey_t key,
                   const char *const *hosts)
{
    uint8_t serial[SERIAL_SIZE];
    int error = gnutls_rnd(GNUTLS_RND_NONCE, serial, sizeof serial);
    serial[0] = 1; /* It must be positive. */
    error = error ? error
                  : gnutls_x509_privkey_generate(
                        key, GNUTLS_PK_ECDSA, GNUTLS_CURVE_TO_BITS(GNUTLS_ECC_CURVE_SECP256R1), 0);
    error = error ? error : gnutls_x509_crt_set_version(certificate, 3);
    error = error ? error : gnutls_x509_crt_set_serial(certificate, serial, sizeof serial);
    error = error ? error : gnutls_x509_crt_set_dn(certificate, "CN=mbgate console", NULL);
    error = error ? error : gnutls_x509_crt_set_activation_time(certificate, VALID_FROM);
    error = error ? error : gnutls_x509_crt_set_expiration_time(certificate, VALID_FOR_EVER);
    error = error ? error : gnutls_x509_crt_set_basic_constraints(certificate, false, -1);
    error = error
                ? error
                : gnutls_x509_crt_set_key_purpose_oid(certificate, GNUTLS_KP_TLS_WWW_SERVER, false);
    error = error ? error : gnutls_x509_crt_set_key(certificate, key);
    for (; !error && *hosts; hosts++)
        error = add_host(certificate, *hosts);
    return error ? error
                 : gnutls_x509_crt_sign2(certificate, certificate, key, GNUTLS_DIG_SHA256, 0);
}

static const char *take(struct arena *arena, gnutls_datum_t pem)
{
    const char *text = pem.data ? arena_text(arena, (const char *)pem.data, pem.size) : NULL;
    gnutls_free(pem.data);
    return text;
}

const char *certificate_make(struct arena *arena, const char *const *hosts,
                             const char **certificate, const char **key)
{
    gnutls_x509_crt_t public = NULL;
    gnutls_x509_privkey_t private = NULL;
    gnutls_datum_t public_pem = {0}, private_pem = {0};
    int error = gnutls_x509_crt_init(&public);
    error = error ? error : gnutls_x509_privkey_init(&private);
    error = error ? error : fill_in(public, private, hosts);
    error = error ? error : gnutls_x509_crt_export2(public, GNUTLS_X509_FMT_PEM, &public_pem);
    error = error ? error : gnutls_x509_privkey_export2(private, GNUTLS_X509_FMT_PEM, &private_pem);
    *certificate = take(arena, public_pem);
    *key = take(arena, private_pem);
    gnutls_x509_crt_deinit(public);
    gnutls_x509_privkey_deinit(private);
    return error ? gnutls_strerror(error) : NULL;
}

const char *certificate_fingerprint(struct arena *arena, const void *pem, size_t length)
{
    gnutls_datum_t text = {(unsigned char *)arena_text(arena, pem, length), (unsigned)length};
    gnutls_x509_crt_t certificate = NULL;
    uint8_t digest[SHA256_SIZE];
    size_t size = sizeof digest;
    bool is_known =
        gnutls_x509_crt_init(&certificate) == 0 &&
        gnutls_x509_crt_import(certificate, &text, GNUTLS_X509_FMT_PEM) == 0 &&
        gnutls_x509_crt_get_fingerprint(certificate, GNUTLS_DIG_SHA256, digest, &size) == 0;
    gnutls_x509_crt_deinit(certificate);
    const char *words = "";
    for (size_t i = 0; is_known && i < size; i++)
        words = arena_format(arena, "%s%s%02X", words, i ? ":" : "", digest[i]);
    return is_known ? words : NULL;
}
