// What a kernel calls in the emulator's runtime.
#pragma once

#pragma GCC visibility push(default)
namespace emulator {

typedef unsigned long long Word;

struct Dim3 {
    unsigned x, y, z;
};

enum AtomicCall { ADD, MINIMUM, COMPARE_AND_SWAP };
enum WarpCall { SYNC, SHUFFLE_XOR, SHUFFLE_UP, MATCH, BALLOT };

// Constant for as long as a thread lives.
__attribute__((const)) Dim3 thread_index();
__attribute__((const)) Dim3 block_index();
__attribute__((const)) Dim3 block_size();
__attribute__((const)) Dim3 grid_size();

// Other threads run during each of these.
void barrier(int line);
Word warp_call(WarpCall call, unsigned mask, Word value, int operand, int line);
Word atomic(AtomicCall call, void* target, int size, Word value, int expected = 0);

}  // namespace emulator
#pragma GCC visibility pop
