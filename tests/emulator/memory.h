// Checks of every load and store of a kernel.
//
// Kernels are built with g++'s thread and alignment sanitisers, but linked to these callbacks in
// place of the sanitisers' libraries. That shows each access without changing the source.
#pragma once

#include <cstdint>
#include <cstring>
#include <vector>

namespace emulator {

[[noreturn]] void fail(const char* format, ...);

struct Range {
    uintptr_t start, size;
    bool holds(uintptr_t address, uintptr_t count) const {
        return address - start < size && count <= size - (address - start);
    }
};

enum Access { READ, WRITE, ATOMIC };

class Memory {
public:
    int thread = 0;
    Range stack = {};

    void begin_launch(const Range* arguments, int n_arguments, const Range* shared, int n_shared) {
        arguments_.assign(arguments, arguments + n_arguments);
        shared_.clear();
        for (int i = 0; i < n_shared; ++i) {
            shared_.push_back({shared[i], std::vector<History>(shared[i].size / WORD + 1)});
        }
    }

    void begin_block() {
        block_began_ = barrier_passed_ = ++clock_;
        for (Shared& array : shared_) {
            std::memset(reinterpret_cast<void*>(array.range.start), 0xff, array.range.size);
        }
    }

    void pass_barrier() { barrier_passed_ = ++clock_; }
    void synchronise_warp(int warp) { warp_synchronised_[warp] = ++clock_; }

    template <Access access>
    void check(const void* pointer, uintptr_t size) {
        const uintptr_t address = reinterpret_cast<uintptr_t>(pointer);
        if (stack.holds(address, size)) return;
        for (Shared& array : shared_) {
            if (!array.range.holds(address, size)) continue;
            const uintptr_t offset = address - array.range.start;
            for (uintptr_t word = offset / WORD; word * WORD < offset + size; ++word) {
                access == READ ? read(array.words[word]) : write(array.words[word], access);
            }
            return;
        }
        for (const Range& array : arguments_) {
            if (array.holds(address, size)) return;
        }
        fail("out-of-bounds %s of %d bytes", access == READ ? "read" : "write", int(size));
    }

private:
    // Races are tracked by word, so threads may not share one even through smaller types.
    static constexpr int WORD = 4, SEVERAL = -1;

    struct Touch {
        uint64_t time = 0;
        int16_t thread = SEVERAL, warp = SEVERAL;
        bool atomic = false;
    };
    struct History {
        Touch read, written;
    };
    struct Shared {
        Range range;
        std::vector<History> words;
    };

    bool races_with(const Touch& touch) const {
        if (touch.time < barrier_passed_ || touch.thread == thread) return false;
        return touch.warp != thread / 32 || touch.time >= warp_synchronised_[touch.warp];
    }

    // Remembers that several threads were there, unless a barrier has come between.
    void record(Touch& touch, bool atomic) {
        const bool joint = races_with(touch);
        touch.warp = joint && touch.warp != thread / 32 ? SEVERAL : thread / 32;
        touch.thread = joint ? SEVERAL : thread;
        touch.time = clock_;
        touch.atomic = atomic;
    }

    void require_written(const History& word) const {
        if (word.written.time < block_began_) fail("read of shared memory that was never written");
    }

    void read(History& word) {
        require_written(word);
        if (races_with(word.written)) fail("race: shared memory is read with no barrier since its write");
        record(word.read, false);
    }

    void write(History& word, Access access) {
        if (access == ATOMIC) require_written(word);
        const bool both_atomic = access == ATOMIC && word.written.atomic;
        if (races_with(word.read) || (!both_atomic && races_with(word.written))) {
            fail("race: shared memory is written with no barrier since another thread used it");
        }
        record(word.written, access == ATOMIC);
    }

    std::vector<Range> arguments_;
    std::vector<Shared> shared_;
    uint64_t clock_ = 0, block_began_ = 0, barrier_passed_ = 0, warp_synchronised_[32] = {};
};

static Memory memory;

}  // namespace emulator

#define CHECKED_SIZE(N)                                                                         \
    void __tsan_read##N(void* at) { emulator::memory.check<emulator::READ>(at, N); }            \
    void __tsan_write##N(void* at) { emulator::memory.check<emulator::WRITE>(at, N); }

extern "C" {
CHECKED_SIZE(1) CHECKED_SIZE(2) CHECKED_SIZE(4) CHECKED_SIZE(8) CHECKED_SIZE(16)
void __tsan_read_range(void* at, size_t size) { emulator::memory.check<emulator::READ>(at, size); }
void __tsan_write_range(void* at, size_t size) { emulator::memory.check<emulator::WRITE>(at, size); }
void __tsan_init() {}
void __ubsan_handle_type_mismatch_v1_abort(void*, void*) { emulator::fail("misaligned access"); }
}
