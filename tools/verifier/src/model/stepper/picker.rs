//! Goes through all the ways in which a step's choices can fall, by taking the step again and again.

#[derive(Default)]
pub struct Picker {
    /// What was picked, and among how many.
    picks: Vec<(usize, usize)>,
    at: usize,
    /// The probability of the tosses so far, or a rate times that.
    pub weight: f64,
}

impl Picker {
    #[inline]
    pub fn restart(&mut self) {
        self.picks.clear();
        (self.at, self.weight) = (0, 1.0);
    }

    #[inline]
    pub fn pick(&mut self, count: usize) -> usize {
        if count <= 1 {
            return 0;
        } else if self.at == self.picks.len() {
            self.picks.push((0, count));
        }
        self.at += 1;
        self.picks[self.at - 1].0
    }

    pub fn toss(&mut self, chance: f64) -> bool {
        let holds = if chance > 0.0 && chance < 1.0 { self.pick(2) == 1 } else { chance > 0.0 };
        self.weight *= if holds { chance } else { 1.0 - chance };
        holds
    }

    #[inline]
    pub fn depth(&self) -> usize {
        self.at
    }

    /// Makes ready for the next way. Returns false if there is none.
    #[inline]
    pub fn advance(&mut self) -> bool {
        (self.at, self.weight) = (0, 1.0);
        while let Some((picked, count)) = self.picks.pop() {
            if picked + 1 < count {
                self.picks.push((picked + 1, count));
                return true;
            }
        }
        false
    }
}
