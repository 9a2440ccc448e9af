//! Vector instructions, chosen at run time.

pub const LANES: usize = 16;

/// One entry from each of several lines of an array.
#[derive(Debug, Clone, Copy)]
#[repr(align(64))]
pub struct Lanes(pub [f64; LANES]);

impl Lanes {
    pub const ZERO: Self = Self([0.0; LANES]);

    #[inline(always)]
    pub fn merge(&mut self, other: &Lanes, pick: impl Fn(f64, f64) -> f64) {
        for lane in 0..LANES {
            self.0[lane] = pick(self.0[lane], other.0[lane]);
        }
    }
}

/// `a * b + c`, fused where the instruction set `S` has that.
#[inline(always)]
pub fn multiply_add<S: pulp::Simd>(a: f64, b: f64, c: f64) -> f64 {
    if S::IS_SCALAR { a * b + c } else { a.mul_add(b, c) }
}

/// The transpose, by shuffles where the instruction set `S` has them. The compiler would move single numbers.
#[inline(always)]
pub fn transposed<S: pulp::Simd>(rows: [[f64; 4]; 4]) -> [[f64; 4]; 4] {
    #[cfg(target_arch = "x86_64")]
    if size_of::<S::f64s>() >= 32 {
        use std::arch::x86_64::{__m256d, _mm256_permute2f128_pd, _mm256_unpackhi_pd, _mm256_unpacklo_pd};
        // SAFETY: pulp runs code for registers of this size only on processors with AVX.
        unsafe {
            let [a, b, c, d]: [__m256d; 4] = pulp::cast(rows);
            let (even, odd) = (
                (_mm256_unpacklo_pd(a, b), _mm256_unpacklo_pd(c, d)),
                (_mm256_unpackhi_pd(a, b), _mm256_unpackhi_pd(c, d)),
            );
            return pulp::cast([
                _mm256_permute2f128_pd::<0x20>(even.0, even.1),
                _mm256_permute2f128_pd::<0x20>(odd.0, odd.1),
                _mm256_permute2f128_pd::<0x31>(even.0, even.1),
                _mm256_permute2f128_pd::<0x31>(odd.0, odd.1),
            ]);
        }
    }
    std::array::from_fn(|column| rows.map(|row| row[column]))
}

/// Defines a function whose body is compiled for each instruction set, chosen at run time. The
/// body sees that set as the type `S`.
macro_rules! vectorised {
    ($(#[$meta:meta])* $vis:vis fn $name:ident($($argument:ident: $type:ty),* $(,)?) -> $output:ty $body:block) => {
        $(#[$meta])*
        $vis fn $name<'a>($($argument: $type),*) -> $output {
            struct Call<'a> { $($argument: $type),* }
            impl<'a> pulp::WithSimd for Call<'a> {
                type Output = $output;

                #[inline(always)]
                fn with_simd<S: pulp::Simd>(self, _: S) -> $output {
                    #[inline(always)]
                    #[allow(clippy::extra_unused_type_parameters, clippy::too_many_arguments)]
                    fn body<'a, S: pulp::Simd>($($argument: $type),*) -> $output $body
                    body::<S>($(self.$argument),*)
                }
            }
            pulp::Arch::new().dispatch(Call { $($argument),* })
        }
    };
}
pub(crate) use vectorised;

/// About this many multiply-adds in registers, to measure the machine's peak.
pub struct Spin(pub usize);

impl pulp::WithSimd for Spin {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, simd: S) -> f64 {
        let [factor, term] = std::hint::black_box([0.5, 1.0]);
        let (factor, term) = (simd.splat_f64s(factor), simd.splat_f64s(term));
        let mut sums = std::hint::black_box([term; 12]);
        for _ in 0..self.0 / (size_of_val(&sums) / size_of::<f64>()) {
            for sum in &mut sums {
                *sum = simd.mul_add_e_f64s(*sum, factor, term);
            }
        }
        sums.into_iter().map(|sum| simd.reduce_sum_f64s(sum)).sum()
    }
}
