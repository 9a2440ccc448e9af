//! Large arrays, set up so that striding through them is fast.

use rayon::prelude::*;

const HUGE_PAGE: usize = 2 << 20;

/// Zeros. A large array asks for huge pages, and all threads share the cost of first touching them.
pub fn zeros<T: Copy + Default + Send + Sync>(length: usize) -> Vec<T> {
    let mut array: Vec<T> = Vec::with_capacity(length);
    #[cfg(target_os = "linux")]
    if length * size_of::<T>() >= 2 * HUGE_PAGE {
        let skip = array.as_ptr().addr().next_multiple_of(HUGE_PAGE) - array.as_ptr().addr();
        // SAFETY: the range lies within the allocation, and the advice changes none of its contents.
        unsafe {
            let start = array.as_mut_ptr().byte_add(skip).cast();
            libc::madvise(start, length * size_of::<T>() - skip, libc::MADV_HUGEPAGE);
        }
    }
    array.par_extend(rayon::iter::repeat_n(T::default(), length).with_min_len(HUGE_PAGE / size_of::<T>()));
    array
}

/// Hints that this address is about to be used. It need not be valid.
#[inline(always)]
pub fn prefetch(_address: *const f64) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_address.cast());
    }
}

/// An array that is shared by threads which write different lines of it.
#[derive(Debug, Clone, Copy)]
pub struct Shared<T>(pub *mut T);

// SAFETY: its users give each line to one thread.
unsafe impl<T: Send> Send for Shared<T> {}
unsafe impl<T: Send> Sync for Shared<T> {}
