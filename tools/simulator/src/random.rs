//! Random numbers and gaps. Stored scenarios rest on this very sequence, so no crate supplies it.

use bumpless_model::Nanos;
use bumpless_model::simulation::Arrivals;

/// SplitMix64.
pub struct Random(u64);

impl Random {
    /// Each name has a sequence of its own, so that adding a source changes no other.
    pub fn new(seed: u64, name: &str) -> Self {
        let mix = |mut own: Self, byte: u8| Self(own.next() ^ u64::from(byte));
        name.bytes().fold(Self(seed), mix)
    }

    fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
        mixed ^ mixed >> 31
    }

    /// From 0 up to 1, which is left out.
    pub fn share(&mut self) -> f64 {
        (self.next() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// From 0 up to `end`, which is left out.
    pub fn below(&mut self, end: u64) -> u64 {
        ((u128::from(self.next()) * u128::from(end)) >> 64) as u64
    }

    /// Until the next arrival. Periodic ones begin at a random phase.
    pub fn gap(&mut self, arrivals: Arrivals, is_first: bool) -> Nanos {
        let least = match arrivals {
            Arrivals::Periodic { period } if is_first => {
                return self.below(period.unsigned_abs()) as Nanos;
            }
            Arrivals::Periodic { period } => period,
            Arrivals::Sporadic { gap, .. } => gap,
            Arrivals::Aperiodic { .. } => 0,
        };
        let beyond = -(1.0 - self.share()).ln() * arrivals.mean().saturating_sub(least) as f64;
        least.saturating_add(beyond as Nanos).max(1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sequence_is_that_of_splitmix64() {
        let mut random = Random::new(1_234_567, "");
        assert_eq!([random.next(), random.next()], [6457827717110365317, 3203168211198807973]);
    }

    #[test]
    fn gaps_have_their_mean_and_their_least() {
        let cases = [
            (Arrivals::Periodic { period: 1000 }, 1000..=1000),
            (Arrivals::Sporadic { gap: 400, mean: 1000 }, 400..=401),
            (Arrivals::Aperiodic { mean: 1000 }, 1..=1),
        ];
        for (arrivals, least) in cases {
            let mut random = Random::new(7, "pin");
            let gaps: Vec<_> = (0..40_000).map(|_| random.gap(arrivals, false)).collect();
            assert!((gaps.iter().sum::<Nanos>() / 40_000 - 1000).abs() < 20, "{arrivals:?}");
            assert!(least.contains(gaps.iter().min().unwrap()), "{arrivals:?}");
        }
    }
}
