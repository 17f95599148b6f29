/* Runs a translated kernel's threads one after another, each up to its next barrier, and checks their accesses.

   Two accesses to one element race if one of them writes, they are not both atomic, and no barrier lies between them.
   That is decided from when and by whom each element was last accessed, so it does not depend on the order in which
   the threads happen to be run. A shuffle orders no memory, as on a GPU. */
#include "machine.h"

#include <math.h>
#include <setjmp.h>
#include <stdlib.h>
#include <string.h>

enum { WARP = 32, MOST_THREADS = 1024, MOST_REGIONS = 128 };
enum Fault { NONE, STRAY, MISALIGNED, RACE, UNSET_SHARED, DIVERGENT_BARRIER, TRAP };

/* A record describes the accesses of one kind to an element that no barrier has yet ordered: the time of the latest,
   or 0 if there is none; their block and their warp, each of which may be SEVERAL; and a mask of that warp's lanes. */
typedef struct {
    u32 time;
    u32 block;
    u32 warp;
    u32 lanes;
} Record;
#define SEVERAL UINT32_MAX

typedef struct { Record of[3]; } History; /* The index is an enum Access. */

typedef struct {
    int (*kernel)(Thread *, void **);
    void **parameters;
    u32 blocks[3], threads[3];
    u32 registers, local_size, waits, backwards;
    u32 region_count;
    Region *regions;
    u32 fault, line, thread, block; /* These say what went wrong, and where. */
} Launch;

u8 shared_memory[SHARED_WINDOWS * SHARED_WINDOW] __attribute__((aligned(16)));
static Launch *launch;
static History *histories[MOST_REGIONS];
static Thread threads[MOST_THREADS];
static u32 block, now, block_epoch; /* The clock `now` ticks at each barrier and each new block. */
static jmp_buf failed;

static void fail(enum Fault fault, Thread *thread, u32 line) {
    launch->fault = fault, launch->line = line, launch->thread = thread->number, launch->block = block;
    longjmp(failed, 1);
}

void trap(Thread *thread, u32 line) { fail(TRAP, thread, line); }

/* Return whether all accesses in `record` are ordered before what `thread` does next. */
static int happened_before(const Record *record, const Thread *thread) {
    if (!record->time) return 1;
    if (record->block != block) return 0;
    if (record->time < block_epoch) return 1;
    if (record->warp != thread->number / WARP) return 0;
    u32 others = record->lanes & ~(1u << thread->number % WARP);
    return !others || (record->time < thread->warp_epoch && !(others & ~thread->warp_mask));
}

/* Add an access by `thread` to `record`. */
static void note(Record *record, const Thread *thread) {
    Record own = {now, block, thread->number / WARP, 1u << thread->number % WARP};
    if (!happened_before(record, thread)) {
        own.block = record->block == block ? block : SEVERAL;
        own.warp = record->warp == own.warp ? own.warp : SEVERAL;
        own.lanes |= record->lanes;
    }
    *record = own;
}

/* Fail if an access races with an earlier one or reads unset shared memory. Otherwise record it. */
static void check_element(History *history, Thread *thread, enum Access access, int is_shared, u32 line) {
    for (enum Access earlier = READ; earlier <= ATOMIC; earlier++)
        if ((earlier != access || access == WRITE) && !happened_before(&history->of[earlier], thread))
            fail(RACE, thread, line);
    if (is_shared && access != WRITE && !history->of[WRITE].time) fail(UNSET_SHARED, thread, line);
    note(&history->of[access], thread);
}

void *checked(Thread *thread, u64 address, u32 size, enum Space space, enum Access access, u32 line) {
    if (address % size) fail(MISALIGNED, thread, line);
    u64 within_local = address - (u64)thread->local;
    if ((space == LOCAL || space == GENERIC) && within_local < launch->local_size) return (void *)address;
    for (u32 index = 0; index < launch->region_count; index++) {
        Region *region = &launch->regions[index];
        u64 offset = address - region->start;
        if (offset >= region->size || offset + size > region->size) continue;
        if ((space != GENERIC && space != region->space) || (region->space == CONSTANT && access != READ)) break;
        for (u64 item = offset / region->item_size; item * region->item_size < offset + size; item++)
            check_element(&histories[index][item], thread, access, region->space == SHARED, line);
        return (void *)address;
    }
    fail(STRAY, thread, line);
    return 0;
}

/* Release the lanes that wait with `thread` at a shuffle or a warp barrier, if all of them have arrived. */
static int release_lanes(Thread *warp, u32 size, Thread *thread) {
    u32 mask = thread->mask;
    enum State state = thread->state;
    for (u32 lane = 0; lane < WARP; lane++)
        if (mask >> lane & 1)
            if (lane >= size || warp[lane].state != state || warp[lane].resume != thread->resume || warp[lane].mask != mask)
                return 0;
    if (!(mask >> (thread - warp) & 1)) return 0;
    now += state == AT_WARP_BARRIER;
    for (Thread *member = warp; member < warp + size; member++) {
        if (!(mask >> (member - warp) & 1)) continue;
        if (state == AT_WARP_BARRIER) member->warp_epoch = now, member->warp_mask = mask;
        else if (mask >> member->source & 1) member->received = warp[member->source].offered;
        else fail(DIVERGENT_BARRIER, member, 0);
        member->state = READY;
    }
    return 1;
}

/* Run a warp until each of its threads has finished, or waits for the block. */
static void run_warp(Thread *warp, u32 size) {
    for (int released = 1; released;) {
        released = 0;
        for (u32 turn = 0; turn < size; turn++) {
            Thread *thread = &warp[launch->backwards ? size - 1 - turn : turn];
            if (thread->state == READY) thread->state = launch->kernel(thread, launch->parameters);
        }
        for (Thread *thread = warp; thread < warp + size; thread++)
            if (thread->state >= AT_WARP_BARRIER) released |= release_lanes(warp, size, thread);
    }
    for (Thread *thread = warp; thread < warp + size; thread++)
        if (thread->state >= AT_WARP_BARRIER) fail(DIVERGENT_BARRIER, thread, 0);
}

static void unravel(u32 index, const u32 *sides, u32 *place) {
    place[0] = index % sides[0], place[1] = index / sides[0] % sides[1], place[2] = index / sides[0] / sides[1];
}

/* Run the `count` threads of the current block from barrier to barrier, until all have finished. */
static void run_block(u32 count) {
    u32 warps = (count + WARP - 1) / WARP, place[3];
    unravel(block, launch->blocks, place);
    for (u32 index = 0; index < launch->region_count; index++)
        if (launch->regions[index].space == SHARED)
            memset(histories[index], 0, launch->regions[index].size / launch->regions[index].item_size * sizeof(History));
    for (Thread *thread = threads; thread < threads + count; thread++) {
        memcpy(thread->ctaid, place, sizeof place);
        thread->resume = 0, thread->warp_epoch = 0;
    }
    do {
        block_epoch = ++now;
        for (u32 number = 0; number < count; number++) threads[number].state = READY;
        for (u32 turn = 0; turn < warps; turn++) {
            u32 first = WARP * (launch->backwards ? warps - 1 - turn : turn);
            run_warp(threads + first, count - first < WARP ? count - first : WARP);
        }
        for (Thread *thread = threads; thread < threads + count; thread++)
            if (thread->state != threads->state
                || (thread->state == AT_ALIGNED_BARRIER && thread->resume != threads->resume))
                fail(DIVERGENT_BARRIER, thread, 0);
    } while (threads->state != FINISHED);
}

/* Run all blocks of a launch, or stop at the first fault and store it in the launch. */
void run(Launch *given) {
    launch = given, now = 0;
    u32 count = launch->threads[0] * launch->threads[1] * launch->threads[2];
    u32 blocks = launch->blocks[0] * launch->blocks[1] * launch->blocks[2];
    u64 local_size = (launch->local_size + 15) / 16 * 16, own_size = local_size + 16 * (launch->registers / 2 + 1);
    u8 *memory = aligned_alloc(16, count * own_size);
    memset(memory, 0xFF, count * own_size);
    for (u32 number = 0; number < count; number++) {
        Thread *thread = &threads[number];
        /* Threads that never wait can take turns with one set of registers, which stays in the cache. */
        thread->number = number, thread->local = memory + (launch->waits ? number * own_size : 0);
        thread->registers = (Register *)(thread->local + local_size);
        unravel(number, launch->threads, thread->tid);
        memcpy(thread->ntid, launch->threads, sizeof thread->ntid);
        memcpy(thread->nctaid, launch->blocks, sizeof thread->nctaid);
    }
    for (u32 index = 0; index < launch->region_count; index++)
        histories[index] = calloc(launch->regions[index].size / launch->regions[index].item_size + 1, sizeof(History));
    if (!setjmp(failed))
        for (u32 turn = 0; turn < blocks; turn++) {
            block = launch->backwards ? blocks - 1 - turn : turn;
            run_block(count);
        }
    for (u32 index = 0; index < launch->region_count; index++) free(histories[index]);
    free(memory);
}

s64 to_signed(f64 value, int bits) {
    s64 most = (s64)(UINT64_MAX >> (65 - bits));
    return isnan(value) ? 0 : value >= (f64)most ? most : value <= (f64)(-most - 1) ? -most - 1 : (s64)value;
}

u64 to_unsigned(f64 value, int bits) {
    u64 most = UINT64_MAX >> (64 - bits);
    return value >= (f64)most ? most : value > 0 ? (u64)value : 0;
}

f32 fma_rounded_down(f32 a, f32 b, f32 c) {
    f64 wide = fma(a, b, c);
    return (f32)wide > wide ? nextafterf((f32)wide, -INFINITY) : (f32)wide;
}

u32 permuted_bytes(u32 low, u32 high, u32 selectors) {
    u32 result = 0;
    for (int byte = 0; byte < 4; byte++, selectors >>= 4) {
        u8 chosen = ((u64)high << 32 | low) >> 8 * (selectors & 7);
        result |= (u32)(selectors & 8 ? (chosen >> 7) * 0xFF : chosen) << 8 * byte;
    }
    return result;
}
