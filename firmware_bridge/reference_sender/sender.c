/* A sender of edgefc's line protocol (docs/sources.md). C99, no heap, no floating point.
 *
 * On a microcontroller, call sender_report() every few seconds with what was counted since the
 * last call, and write the line to the serial port. With -DSENDER_DEMO this file is a program
 * that reads "MILLISECONDS COUNT OCCUPIED_MS COUNT OCCUPIED_MS" and prints the lines.
 */
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

struct detector {
    uint16_t count;
    uint32_t occupied_ms;
};

/* CRC-16/CCITT-FALSE */
static uint16_t checksum(const char *text, size_t length)
{
    uint16_t crc = 0xFFFF;
    while (length--) {
        crc ^= (uint16_t)((uint16_t)(uint8_t)*text++ << 8);
        for (int bit = 0; bit < 8; bit++)
            crc = (uint16_t)(crc & 0x8000 ? (crc << 1) ^ 0x1021 : crc << 1);
    }
    return crc;
}

/* Writes one line, with detectors numbered from 1. Returns its length, or 0 if there is none.
 * The sequence moves on either way, so that the receiver sees the gap. */
size_t sender_report(char *line, size_t size, uint32_t period_ms,
                     const struct detector *detectors, unsigned how_many)
{
    static uint16_t sequence;
    size_t used = (size_t)snprintf(line, size, "$EFC1,%u,%lu", (unsigned)sequence++,
                                   (unsigned long)period_ms);
    if (period_ms == 0)
        return 0;
    for (unsigned i = 0; i < how_many && used < size; i++) {
        uint32_t on_ms = detectors[i].occupied_ms;
        unsigned tenths = (unsigned)((on_ms < period_ms ? on_ms : period_ms) * 1000 / period_ms);
        used += (size_t)snprintf(line + used, size - used, ",%u:%u:%u.%u", i + 1,
                                 (unsigned)detectors[i].count, tenths / 10, tenths % 10);
    }
    if (used < size)
        used += (size_t)snprintf(line + used, size - used, "*%04X\r\n",
                                 (unsigned)checksum(line + 1, used - 1));
    return used < size ? used : 0;
}

#ifdef SENDER_DEMO
#include <inttypes.h>

int main(void)
{
    struct detector lanes[2];
    uint32_t period_ms;
    char line[96];
    while (scanf("%" SCNu32 "%" SCNu16 "%" SCNu32 "%" SCNu16 "%" SCNu32, &period_ms,
                 &lanes[0].count, &lanes[0].occupied_ms,
                 &lanes[1].count, &lanes[1].occupied_ms) == 5) {
        fwrite(line, 1, sender_report(line, sizeof line, period_ms, lanes, 2), stdout);
        fflush(stdout);
    }
    return 0;
}
#endif
