/* What differs between compilers and processors. */
#ifndef PD_PLATFORM_H
#define PD_PLATFORM_H

#include <stdint.h>

#if defined(__GNUC__)
#define PD_INLINE static inline __attribute__((always_inline))
/* GCC takes a function that only prefetches to have no effect, and may empty it. */
#define PD_PREFETCH(address) do { __builtin_prefetch(address); __asm__ __volatile__(""); } while (0)
#define PD_SIMD _Pragma("omp simd")
#define PD_PRAGMA(...) _Pragma(#__VA_ARGS__)
#define PD_SIMD_SUM(...) PD_PRAGMA(omp simd reduction(+ : __VA_ARGS__))
#define PD_UNROLL _Pragma("GCC unroll 2")
#else
#define PD_INLINE static __forceinline
#define PD_PREFETCH(address) ((void)0)
#define PD_SIMD
#define PD_SIMD_SUM(...)
#define PD_UNROLL
#endif
#define PD_RESTRICT __restrict

#if defined(__GNUC__) && defined(__x86_64__)
#define PD_X86
#define PD_AVX2 __attribute__((target("avx2,fma")))
#define PD_AVX512 __attribute__((target("avx512f,avx512vl,avx2,fma")))
/* Define some loops for the baseline and for AVX2, and name the one to call. */
#define PD_EACH_ISA(define) define(base, ) define(avx2, PD_AVX2)
#define PD_WIDEST(name) (pd_instruction_set() ? name##_avx2 : name##_base)
/* The same with AVX-512 too. Only a long loop fills its lanes; a short one is all remainder. */
#define PD_EVERY_WIDTH(define) PD_EACH_ISA(define) define(avx512, PD_AVX512)
#define PD_FITTING(name, count) \
    ((count) >= 64 && pd_instruction_set() == 2 ? name##_avx512 : PD_WIDEST(name))
#else
#define PD_EACH_ISA(define) define(base, )
#define PD_WIDEST(name) name##_base
#define PD_EVERY_WIDTH PD_EACH_ISA
#define PD_FITTING(name, count) name##_base
#endif

/* The widest that runs here: 0 for the baseline (SSE2, NEON), 1 for AVX2, 2 for AVX-512. */
static inline int pd_instruction_set(void) {
#ifdef PD_X86
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") ? 2 : 1;
#else
    return 0;
#endif
}

#endif
