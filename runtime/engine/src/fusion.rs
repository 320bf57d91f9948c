//! Which events run as *pieces* of fused code, and after which the dispatcher must pause.
//!
//! A plan is a guess at what the queue will hold. It never decides what runs: the dispatcher enters
//! a piece only if the queue is as the piece expects, and its blocks are running, unforced and at rest.

mod kind;
mod network;
mod piece;
mod plan;

use std::sync::Arc;

use bumpless_native::fused::NativePiece;
use rustc_hash::FxHashMap;

use self::kind::Kind;
use self::network::Network;
pub(crate) use self::piece::{Piece, Standing};
use crate::{Program, Tier};

/// What the dispatcher must know of an edge before it runs it. For most it is nothing.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Shortcut(u32);

impl Shortcut {
    /// The block may emit events that do not simply inherit its chain.
    const SORTS: u32 = 1 << 31;
    /// The entry may take so long that the clock needs a look.
    const SLOW: u32 = 1 << 30;
    const STEP_BITS: u32 = 8;
    const MAX_PIECES: usize = (Self::SLOW as usize >> Self::STEP_BITS) - 1;

    #[inline]
    pub fn pauses(self) -> bool {
        self.0 >= Self::SLOW
    }

    pub fn is_slow(self) -> bool {
        self.0 & Self::SLOW != 0
    }

    /// The piece that may be entered here, and at which step.
    #[inline]
    pub fn door(self) -> Option<(usize, u32)> {
        let piece = ((self.0 % Self::SLOW) >> Self::STEP_BITS).checked_sub(1)?;
        Some((piece as usize, self.0 % (1 << Self::STEP_BITS)))
    }

    fn open(&mut self, piece: usize, step: usize) {
        self.0 |= (piece as u32 + 1) << Self::STEP_BITS | step as u32;
    }
}

/// How much of a program is fused.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Fused {
    pub pieces: usize,
    /// The events that have code of their own in a piece.
    pub steps: usize,
    /// The pieces that were not taken over from the program before.
    pub compiled: usize,
}

#[derive(Default)]
pub(crate) struct Fusion {
    /// By type.
    kinds: Vec<Arc<Kind>>,
    /// By edge.
    pub shortcuts: Vec<Shortcut>,
    pub pieces: Vec<Piece>,
    pub size: Fused,
}

impl Fusion {
    /// For the program that follows this one's. `shared` has, by type, the same one of the old program.
    pub fn successor(
        &self,
        program: &Program,
        shared: &[Option<u32>],
    ) -> Result<Self, bumpless_native::Error> {
        let types = program.compiled.iter().zip(&program.natives).zip(shared);
        let kinds = types.map(|((code, native), own)| match own {
            Some(own) => self.kinds[*own as usize].clone(),
            None => Kind::new(code, native.as_ref().filter(|_| program.tier == Tier::Fused)).into(),
        });
        let kinds: Vec<_> = kinds.collect();
        let network = Network::new(program, &kinds);
        let edges = 0..program.edges.len() as u32;
        let mut shortcuts: Vec<_> = edges.map(|edge| network.shortcut(edge)).collect();
        let mut drafts =
            if program.tier == Tier::Fused { plan::drafts(&network) } else { Vec::new() };
        drafts.truncate(Shortcut::MAX_PIECES);

        let known: FxHashMap<&[u32], &NativePiece> =
            self.pieces.iter().map(|piece| (&*piece.key, &piece.native)).collect();
        let keys: Vec<_> = drafts.iter().map(|draft| draft.recipe.key()).collect();
        let new = drafts.iter().zip(&keys).filter(|(_, key)| !known.contains_key(&***key));
        let compiled =
            bumpless_native::fuse(&new.map(|(draft, _)| &draft.recipe).collect::<Vec<_>>())?;
        let steps = drafts.iter().map(|draft| draft.edges.len()).sum();
        let size = Fused { pieces: drafts.len(), steps, compiled: compiled.len() };

        let (mut compiled, mut pieces) = (compiled.into_iter(), Vec::with_capacity(drafts.len()));
        for (draft, key) in drafts.into_iter().zip(keys) {
            let native = known.get(&*key).map(|own| (*own).clone()).or_else(|| compiled.next());
            let Some(native) = native else { break };
            for (step, edge) in draft.doors().iter().enumerate() {
                shortcuts[*edge as usize].open(pieces.len(), step);
            }
            pieces.push(Piece::new(&network, draft, key, native));
        }
        Ok(Self { kinds, shortcuts, pieces, size })
    }
}
