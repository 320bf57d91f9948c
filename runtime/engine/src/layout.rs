//! Finds room in a container's memory.
//!
//! A new program takes only room that the running one does not use. So a commit can move state
//! without overwriting any, and what is unchanged stays where it is.

use std::collections::BTreeSet;
use std::ops::Range;

use bumpless_compiler::code::ALIGNMENT;

pub(crate) struct Layout {
    /// Sizes and starts.
    gaps: BTreeSet<(usize, usize)>,
    end: usize,
}

impl Layout {
    pub fn around(taken: impl Iterator<Item = Range<usize>>) -> Self {
        let mut taken: Vec<_> = taken.collect();
        taken.sort_unstable_by_key(|range| range.start);
        // Address 0 means "no source" in a link.
        let mut layout = Self { gaps: BTreeSet::new(), end: ALIGNMENT };
        for range in taken {
            if range.start > layout.end {
                layout.gaps.insert((range.start - layout.end, layout.end));
            }
            layout.end = layout.end.max(range.end.next_multiple_of(ALIGNMENT));
        }
        layout
    }

    /// The address of the smallest gap that fits.
    pub fn place(&mut self, size: usize) -> usize {
        let size = size.max(1).next_multiple_of(ALIGNMENT);
        let Some(&(room, start)) = self.gaps.range((size, 0)..).next() else {
            self.end += size;
            return self.end - size;
        };
        self.gaps.remove(&(room, start));
        if room > size {
            self.gaps.insert((room - size, start + size));
        }
        start
    }

    pub fn end(&self) -> usize {
        self.end
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gaps_are_filled_best_first_and_then_the_memory_grows() {
        let mut layout = Layout::around([8..13, 48..56, 72..80].into_iter());
        let places = [16, 24, 16, 1].map(|size| layout.place(size));
        assert_eq!((places, layout.end()), ([56, 16, 80, 40], 96));
    }
}
