//! A seeded source of random numbers, which gives the same ones on every machine.

/// SplitMix64. Its whole state is the one number.
#[derive(Clone)]
pub(crate) struct Random(pub u64);

impl Random {
    pub fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
        mixed ^ (mixed >> 31)
    }

    /// A number below `count`, which is not zero.
    pub fn below(&mut self, count: usize) -> usize {
        ((u128::from(self.next()) * count as u128) >> 64) as usize
    }

    /// A number from `least` to `greatest`, which must be less than 2^127 apart.
    pub fn between(&mut self, least: i128, greatest: i128) -> i128 {
        let wide = u128::from(self.next()) << 64 | u128::from(self.next());
        least + (wide % (greatest.abs_diff(least) + 1)) as i128
    }

    pub fn one_in(&mut self, count: usize) -> bool {
        self.below(count) == 0
    }

    /// 1 or -1.
    pub fn sign(&mut self) -> i128 {
        if self.one_in(2) { 1 } else { -1 }
    }

    /// A float from 0 up to 1.
    pub fn share(&mut self) -> f64 {
        (self.next() >> 11) as f64 / (1_u64 << 53) as f64
    }

    /// A count that is mostly small, and `average` on average.
    pub fn geometric(&mut self, average: usize) -> usize {
        std::iter::repeat_with(|| self.one_in(average + 1))
            .take_while(|ends| !ends)
            .count()
    }

    pub fn pick<'a, T>(&mut self, options: &'a [T]) -> Option<&'a T> {
        options.get(self.below(options.len().max(1)))
    }
}
