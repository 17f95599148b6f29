/* Declares what a translated kernel and the scheduler in machine.c share. */
#include <stdint.h>

typedef uint8_t u8;
typedef uint16_t u16;
typedef uint32_t u32;
typedef uint64_t u64;
typedef int8_t s8;
typedef int16_t s16;
typedef int32_t s32;
typedef int64_t s64;
typedef float f32;
typedef double f64;

/* A register stores integers extended to 64 bits, so that they can be read at any width. */
typedef union {
    u8 u8; u16 u16; u32 u32; u64 u64; s8 s8; s16 s16; s32 s32; s64 s64; f32 f32; f64 f64;
} Register;

/* All threads must reach an aligned barrier in the same instruction. */
enum State { READY, FINISHED, AT_BARRIER, AT_ALIGNED_BARRIER, AT_WARP_BARRIER, AT_SHUFFLE };
enum Access { READ, WRITE, ATOMIC };
enum Space { GENERIC, GLOBAL, SHARED, LOCAL, CONSTANT };

typedef struct {
    Register *registers;
    u8 *local;
    void *resume; /* the label after the barrier or the shuffle at which it waits */
    u32 tid[3], ntid[3], ctaid[3], nctaid[3];
    u32 number;   /* within its block */
    u32 mask;     /* the lanes of its warp that it waits for */
    u32 offered, source, received; /* of a shuffle: its value, the lane that it reads, and that lane's value */
    u32 warp_epoch; /* the time of its last warp barrier, */
    u32 warp_mask;  /* and the lanes that took part */
    enum State state;
} Thread;

typedef struct { u64 start, size, item_size, space; } Region;

/* Each shared array has a window of its own, so that an overrun of one does not land in the next. */
enum { SHARED_WINDOW = 1 << 16, SHARED_WINDOWS = 32 };
extern u8 shared_memory[SHARED_WINDOWS * SHARED_WINDOW];

/* Check an access of the calling thread, made on a line of the PTX, and return its address. */
void *checked(Thread *thread, u64 address, u32 size, enum Space space, enum Access access, u32 line);
void trap(Thread *thread, u32 line);

/* Conversions of floats to whole numbers saturate, and turn NaN into zero. */
s64 to_signed(f64 value, int bits);
u64 to_unsigned(f64 value, int bits);
f32 fma_rounded_down(f32 a, f32 b, f32 c);
u32 permuted_bytes(u32 low, u32 high, u32 selectors);
