/* Runs decoded PTX over a grid of blocks, and stops at the first thing that a GPU would leave undefined.
 *
 * Lanes of a warp that are at the same instruction issue together. Of a warp's groups the one furthest behind goes
 * first; parser.py orders the code so that this reunites them as early as possible. */
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "names.h" /* the enums Operation and Comparison, written from parser.py */

#define WARP 32
#define REGION_BITS 40 /* an address is a region's number and an offset */
#define MAX_REGIONS 4096
#define SEVERAL_LANES 0xFFFF
#define SECTOR_BITS 5

typedef struct {
    int64_t operation, bits, is_signed, source_bits, source_signed, variant;
    int64_t guard, negated, result, second_result, a, b, c, d, offset, next, target;
} Instruction;

/* An epoch is one block's stretch between two barriers. They count upwards over all launches. */
typedef struct { uint32_t epoch; uint16_t lane; uint8_t by_other_block; } Touch;
enum { READ, WRITE, ATOMIC };
typedef struct { Touch last[3]; uint8_t written; } Shadow;
typedef struct { uint8_t *data; Shadow *shadow; uint64_t size; } Region;
typedef struct { int64_t at; uint32_t lanes; } Group;
typedef struct { uint64_t (*registers)[WARP]; Group groups[WARP]; int group_count, first_lane; } Warp;
typedef struct { int64_t instructions, loads, sectors, failed_at, longest, loads_of_longest; } Counts;

static Region regions[MAX_REGIONS], shared;
static uint32_t epoch, block_epoch, launch_epoch;
static int64_t block_index;
static int backwards;
static Counts *counts;
static char message[300];
static jmp_buf on_fault;

static _Noreturn void fault(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    int length = snprintf(message, sizeof message, "block %ld: ", (long)block_index);
    vsnprintf(message + length, sizeof message - length, format, arguments);
    va_end(arguments);
    longjmp(on_fault, 1);
}

static Region new_region(uint64_t size) { return (Region){calloc(size + 1, 1), calloc(size + 1, sizeof(Shadow)), size}; }

static void drop_region(Region *region) {
    free(region->data);
    free(region->shadow);
    *region = (Region){0};
}

uint64_t allocate(uint64_t size) {
    for (uint64_t number = 1; number < MAX_REGIONS; number++)
        if (!regions[number].data) {
            regions[number] = new_region(size);
            return number << REGION_BITS;
        }
    return 0;
}

void release(uint64_t address) { drop_region(&regions[address >> REGION_BITS]); }

void write_region(uint64_t address, const uint8_t *content) {
    Region *region = &regions[address >> REGION_BITS];
    memcpy(region->data, content, region->size);
    for (uint64_t byte = 0; byte < region->size; byte++) region->shadow[byte].written = 1;
}

/* Returns whether all of it had been written. */
int read_region(uint64_t address, uint8_t *content) {
    Region *region = &regions[address >> REGION_BITS];
    memcpy(content, region->data, region->size);
    for (uint64_t byte = 0; byte < region->size; byte++)
        if (!region->shadow[byte].written) return 0;
    return 1;
}

static inline void require_no_race(const Touch *earlier, int lane, uint64_t address) {
    if (earlier->epoch < launch_epoch) return;
    if (earlier->epoch < block_epoch || earlier->by_other_block)
        fault("race: lane %d and another block touch %#lx, one writing", lane, (unsigned long)address);
    if (earlier->epoch == epoch && earlier->lane != lane)
        fault("race: lane %d and another touch %#lx, one writing, with no barrier between", lane, (unsigned long)address);
}

static uint8_t *touch(const Instruction *in, uint64_t address, int lane, int kind) {
    uint64_t number = address >> REGION_BITS, offset = address & ((1ull << REGION_BITS) - 1), size = in->bits / 8;
    Region *region = in->variant == IN_SHARED ? &shared : &regions[number < MAX_REGIONS ? number : 0];
    if (in->variant == IN_SHARED) offset = address;
    if (offset >= region->size || offset + size > region->size)
        fault("lane %d: access out of bounds at %#lx", lane, (unsigned long)address);
    if (offset % size) fault("lane %d: misaligned access at %#lx", lane, (unsigned long)address);
    for (Shadow *byte = &region->shadow[offset]; byte < &region->shadow[offset + size]; byte++) {
        for (int other = READ; other <= ATOMIC; other++)
            if (other != kind || kind == WRITE) require_no_race(&byte->last[other], lane, address);
        if (kind != WRITE && !byte->written)
            fault("lane %d: read of uninitialized memory at %#lx", lane, (unsigned long)address);
        if (in->variant == IN_CONSTANT && byte->last[WRITE].epoch >= launch_epoch)
            fault("lane %d: non-coherent load of memory that this launch wrote", lane);
        Touch *last = &byte->last[kind];
        last->by_other_block = last->epoch >= launch_epoch && (last->epoch < block_epoch || last->by_other_block);
        last->lane = last->epoch == epoch && last->lane != lane ? SEVERAL_LANES : lane;
        last->epoch = epoch;
        byte->written = 1;
    }
    return region->data + offset;
}

static inline uint64_t extend(uint64_t value, int bits, int is_signed) {
    return is_signed ? (uint64_t)((int64_t)(value << (64 - bits)) >> (64 - bits)) : value << (64 - bits) >> (64 - bits);
}

static inline double real(uint64_t word) { double value; memcpy(&value, &word, 8); return value; }
static inline uint64_t word_of(double value) { uint64_t word; memcpy(&word, &value, 8); return word; }
static inline float single(uint64_t word) { float value; memcpy(&value, &word, 4); return value; }
static inline uint64_t word_of_single(float value) { uint32_t word; memcpy(&word, &value, 4); return word; }
static inline int less(uint64_t a, uint64_t b, int is_signed) { return is_signed ? (int64_t)a < (int64_t)b : a < b; }
static inline uint64_t low_bits(uint64_t count) { return count >= 64 ? ~0ull : (1ull << count) - 1; }

static inline int compare(int comparison, uint64_t a, uint64_t b, int is_signed) {
    switch (comparison) {
    case IS_EQ: return a == b;
    case IS_NE: return a != b;
    case IS_LT: return less(a, b, is_signed);
    case IS_LE: return !less(b, a, is_signed);
    case IS_GT: return less(b, a, is_signed);
    default: return !less(a, b, is_signed);
    }
}

static uint64_t divide(const Instruction *in, uint64_t a, uint64_t b) {
    if (!b) fault("division by zero");
    if (!in->is_signed) return in->operation == DIV ? a / b : a % b;
    if ((int64_t)b == -1) return in->operation == DIV ? -a : 0;
    return in->operation == DIV ? (int64_t)a / (int64_t)b : (int64_t)a % (int64_t)b;
}

static uint64_t extract_field(uint64_t value, uint64_t start, uint64_t length, uint64_t bits, int is_signed) {
    if (!length) return 0;
    if (start >= bits) return is_signed ? (uint64_t)((int64_t)value >> 63) : 0;
    return extend(value >> start, length < bits - start ? length : bits - start, is_signed);
}

static uint64_t permute_bytes(uint64_t a, uint64_t b, uint64_t selectors) {
    uint64_t bytes = (uint32_t)a | b << 32, result = 0;
    for (int place = 0; place < 4; place++, selectors >>= 4) {
        uint64_t byte = bytes >> 8 * (selectors & 7) & 255;
        result |= (selectors & 8 ? (byte >> 7) * 255 : byte) << 8 * place;
    }
    return result;
}

static uint64_t reverse_bits(uint64_t value, int bits) {
    uint64_t result = 0;
    while (bits--) result = result << 1 | (value & 1), value >>= 1;
    return result;
}

static uint64_t truncated(double value) {
    return isnan(value) ? 1ull << 63 : value >= 0x1p63 ? INT64_MAX : value < -0x1p63 ? INT64_MIN : (int64_t)value;
}

static void access_memory(const Instruction *in, Warp *warp, uint32_t lanes) {
    uint64_t (*r)[WARP] = warp->registers, sectors[WARP];
    int sector_count = 0, size = in->bits / 8;
    for (int turn = 0; turn < WARP; turn++) {
        int l = backwards ? WARP - 1 - turn : turn, lane = warp->first_lane + l;
        if (!(lanes >> l & 1)) continue;
        uint64_t address = r[in->a][l] + in->offset, held = 0, operand = extend(r[in->b][l], in->bits, in->is_signed);
        uint8_t *place = touch(in, address, lane, in->operation == LD ? READ : in->operation == ST ? WRITE : ATOMIC);
        memcpy(&held, place, size);
        held = extend(held, in->bits, in->is_signed);
        if (in->operation == ATOM_ADD) operand += held;
        if (in->operation == ATOM_MAX && less(operand, held, in->is_signed)) operand = held;
        if (in->operation != LD) memcpy(place, &operand, size);
        if (in->operation != ST) r[in->result][l] = held;
        int seen = 0;
        while (seen < sector_count && sectors[seen] != address >> SECTOR_BITS) seen++;
        if (seen == sector_count) sectors[sector_count++] = address >> SECTOR_BITS;
    }
    if (in->operation == LD && in->variant != IN_SHARED && lanes) counts->loads++, counts->sectors += sector_count;
}

static void exchange(const Instruction *in, Warp *warp, uint32_t lanes) {
    uint64_t (*r)[WARP] = warp->registers, values[WARP], raised = 0;
    memcpy(values, r[in->a], sizeof values);
    for (int l = 0; l < WARP; l++) raised |= (lanes >> l & values[l] & 1) << l;
    for (int l = 0; l < WARP; l++) {
        if (!(lanes >> l & 1)) continue;
        if ((uint32_t)r[in->d][l] != lanes) fault("lane %d: the member mask is not that of the lanes that take part", l);
        if (in->operation == VOTE) {
            r[in->result][l] = in->variant == BY_BALLOT ? raised : in->variant == BY_ANY ? raised != 0 : raised == lanes;
            continue;
        }
        int b = r[in->b][l] & 31, segment = r[in->c][l] >> 8 & 31, last = (l & segment) | (r[in->c][l] & 31 & ~segment);
        int source = in->variant == BY_UP ? l - b : in->variant == BY_DOWN ? l + b
                   : in->variant == BY_BFLY ? l ^ b : (l & segment) | (b & ~segment);
        int in_range = in->variant == BY_UP ? source >= last : source <= last;
        if (in_range && !(lanes >> source & 1)) fault("lane %d: shuffle from a lane that takes no part", l);
        r[in->result][l] = (uint32_t)values[in_range ? source : l];
        r[in->second_result][l] = in_range;
    }
}

#define A extend(r[in->a][l], bits, is_signed)
#define B extend(r[in->b][l], bits, is_signed)
#define RAW(operand) r[in->operand][l]
#define SHIFT ((uint32_t)RAW(b))
#define EACH(value) \
    for (uint32_t rest = lanes; rest; rest &= rest - 1) { int l = __builtin_ctz(rest); RAW(result) = (value); } \
    break

/* A register may hold anything above its width: each instruction extends its operands by its own type. */
static void execute(const Instruction *in, Warp *warp, uint32_t lanes) {
    uint64_t (*r)[WARP] = warp->registers;
    const int bits = in->bits, is_signed = in->is_signed;
    switch (in->operation) {
    case MOV: EACH(A);
    case ADD: EACH(A + B);
    case SUB: EACH(A - B);
    case MUL: EACH(A * B); /* also mul.wide, whose operands are extended already */
    case MAD: EACH(A * B + RAW(c));
    case ELEMENT:
        EACH(A < RAW(d) ? A * B + RAW(c)
                        : (fault("lane %d: index %ld is out of bounds of %ld", warp->first_lane + l, (long)A, (long)RAW(d)), 0));
    case MUL_HI: EACH(is_signed ? (uint64_t)((__int128)(int64_t)A * (int64_t)B >> bits) : (uint64_t)((unsigned __int128)A * B >> bits));
    case DIV: case REM: EACH(divide(in, A, B));
    case MIN: EACH(less(A, B, is_signed) ? A : B);
    case MAX: EACH(less(A, B, is_signed) ? B : A);
    case ABS: EACH((int64_t)A < 0 ? -A : A);
    case NEG: EACH(-A);
    case AND: EACH(A & B);
    case OR: EACH(A | B);
    case XOR: EACH(A ^ B);
    case NOT: EACH(~A);
    case SHL: EACH(SHIFT >= (uint32_t)bits ? 0 : A << SHIFT);
    case SHR: EACH(is_signed ? (uint64_t)((int64_t)A >> (SHIFT > 63 ? 63 : SHIFT)) : SHIFT > 63 ? 0 : A >> SHIFT);
    case POPC: EACH(__builtin_popcountll(A));
    case CLZ: EACH(A ? __builtin_clzll(A) - (64 - bits) : bits);
    case BREV: EACH(reverse_bits(A, bits));
    case BFIND_SHIFT: EACH(A ? (uint64_t)__builtin_clzll(A) - (64 - bits) : 0xFFFFFFFF);
    case BFE: EACH(extract_field(A, RAW(b) & 255, RAW(c) & 255, bits, is_signed));
    case BFI: EACH((RAW(c) & 255) >= (uint64_t)bits ? B : B ^ ((B ^ A << (RAW(c) & 255)) & low_bits(RAW(d) & 255) << (RAW(c) & 255)));
    case PRMT: EACH(permute_bytes(A, B, RAW(c)));
    case SETP: EACH(compare(in->variant, A, B, is_signed));
    case SELP: EACH(RAW(c) & 1 ? A : B);
    case CVT: EACH(extend(extend(RAW(a), in->source_bits, in->source_signed), bits, is_signed));
    case TO_REAL: EACH(word_of(is_signed ? (double)(int64_t)A : (double)A));
    case TO_INTEGER: EACH(truncated(real(A)));
    case REAL_MUL: EACH(word_of(real(A) * real(B)));
    case REAL_SQRT: EACH(word_of(sqrt(real(A))));
    case TO_SINGLE: EACH(word_of_single((float)(int64_t)A));
    case FROM_SINGLE: EACH(truncated(single(A)));
    case SINGLE_ADD: EACH(word_of_single(single(A) + single(B)));
    case SINGLE_MUL: EACH(word_of_single(single(A) * single(B)));
    case SINGLE_SQRT: EACH(word_of_single(sqrtf(single(A))));
    case LD: case ST: case ATOM_ADD: case ATOM_MAX: case ATOM_EXCH: access_memory(in, warp, lanes); break;
    case SHFL: case VOTE: exchange(in, warp, lanes); break;
    default: fault("unknown instruction");
    }
}

static void join(Warp *warp, int64_t at, uint32_t lanes) {
    int index = 0;
    if (!lanes) return;
    while (index < warp->group_count && warp->groups[index].at != at) index++;
    if (index == warp->group_count) warp->groups[warp->group_count++] = (Group){at, 0};
    warp->groups[index].lanes |= lanes;
}

static int must_wait(const Instruction *in, const Warp *warp, uint32_t lanes) {
    if (in->operation != SHFL && in->operation != VOTE) return in->operation == BAR;
    return ((uint32_t)warp->registers[in->d][__builtin_ctz(lanes)] & ~lanes) != 0;
}

/* Runs a warp until all its lanes have returned or wait. */
static void run_warp(const Instruction *code, Warp *warp, int64_t limit) {
    for (;;) {
        int behind = -1;
        for (int index = 0; index < warp->group_count; index++) {
            Group group = warp->groups[index];
            if ((behind < 0 || group.at < warp->groups[behind].at) && !must_wait(&code[group.at], warp, group.lanes)) behind = index;
        }
        if (behind < 0) return;
        Group group = warp->groups[behind];
        warp->groups[behind] = warp->groups[--warp->group_count];
        const Instruction *in = &code[group.at];
        uint32_t enabled = group.lanes;
        if (in->guard >= 0)
            for (int l = 0; l < WARP; l++) enabled &= ~((uint32_t)((warp->registers[in->guard][l] & 1) == (uint64_t)in->negated) << l);
        counts->failed_at = group.at;
        if ((counts->instructions += in->operation != LATCH) > limit) fault("no end after %ld instructions", (long)limit);
        if (in->operation == BRA || in->operation == LATCH) join(warp, in->target, enabled);
        else if (in->operation != RET) execute(in, warp, enabled), enabled = 0;
        join(warp, in->next, group.lanes & ~enabled);
    }
}

static void run_block(const Instruction *code, Warp *warps, int warp_count, int width, int64_t limit) {
    uint32_t all = (uint32_t)low_bits(width < WARP ? width : WARP);
    block_epoch = ++epoch;
    memset(shared.shadow, 0, shared.size * sizeof(Shadow));
    for (int index = 0; index < warp_count; index++) warps[index].group_count = 0, join(&warps[index], 0, all);
    for (;;) {
        Group *waiting = NULL;
        for (int turn = 0; turn < warp_count; turn++) {
            Warp *warp = &warps[backwards ? warp_count - 1 - turn : turn];
            run_warp(code, warp, limit);
            if (warp->group_count) waiting = &warp->groups[0];
        }
        if (!waiting) return;
        int64_t at = counts->failed_at = waiting->at;
        if (code[at].operation != BAR) fault("a shuffle or vote that not all of its lanes reach");
        for (Warp *warp = warps; warp < warps + warp_count; warp++) {
            if (warp->group_count != 1 || warp->groups[0].at != at || warp->groups[0].lanes != all)
                fault("a barrier that not all lanes reach");
            warp->groups[0].at = code[at].next;
            counts->instructions++;
        }
        epoch++;
    }
}

/* `initial` holds each register's first value. Registers 0 and 1 are the lane's and the block's index.
 * Returns NULL, or what went wrong. */
const char *launch(const Instruction *code, const uint64_t *initial, int64_t register_count, int64_t shared_bytes,
                   int64_t blocks, int64_t width, int64_t reversed, int64_t limit, Counts *totals) {
    int warp_count = (width + WARP - 1) / WARP;
    Warp *warps = calloc(warp_count, sizeof(Warp));
    counts = totals, backwards = reversed, launch_epoch = ++epoch, shared = new_region(shared_bytes), message[0] = 0;
    for (int index = 0; index < warp_count; index++) {
        warps[index].registers = malloc(register_count * sizeof *warps->registers);
        warps[index].first_lane = index * WARP;
    }
    counts->longest = counts->loads_of_longest = 0;
    if (!setjmp(on_fault))
        for (int64_t turn = 0; turn < blocks; turn++) {
            block_index = backwards ? blocks - 1 - turn : turn;
            for (Warp *warp = warps; warp < warps + warp_count; warp++)
                for (int64_t index = 0; index < register_count; index++)
                    for (int l = 0; l < WARP; l++)
                        warp->registers[index][l] = index == 0 ? (uint64_t)warp->first_lane + l : index == 1 ? (uint64_t)block_index : initial[index];
            Counts before = *counts;
            run_block(code, warps, warp_count, width, counts->instructions + limit);
            if (counts->instructions - before.instructions > counts->longest)
                counts->longest = counts->instructions - before.instructions, counts->loads_of_longest = counts->loads - before.loads;
        }
    for (int index = 0; index < warp_count; index++) free(warps[index].registers);
    free(warps);
    drop_region(&shared);
    return message[0] ? message : NULL;
}
