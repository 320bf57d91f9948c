//! What is known of a value, and of a point in the code, without running it.

use std::collections::BTreeSet;
use std::rc::Rc;

/// Numbers of a block's cells; see [`super::summary::Cells`].
pub type Set = BTreeSet<u32>;

/// How something depends on the cells as they were when the block's run began.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Effect {
    pub reads: Set,
    /// It may be the very value of one of these.
    pub copies: Set,
    /// These count otherwise than by being copied or compared.
    pub computed: Set,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Base {
    Instance,
    Feed(u32),
    Statics,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pointer {
    pub base: Base,
    pub offset: u64,
    /// If not, it points further on in the same variable.
    pub is_exact: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Value {
    pub effect: Effect,
    pub pointer: Option<Pointer>,
    pub constant: Option<u64>,
    /// Of a cell: whether the run may have stored to it.
    pub is_written: bool,
}

/// The outlets that a run has emitted, sorted.
pub type Emitted = Vec<u32>;

#[derive(Clone, PartialEq)]
pub struct Point {
    pub cells: Vec<Rc<Value>>,
    pub locals: Vec<Rc<Value>>,
    /// What decides whether the run comes here.
    pub control: Rc<Effect>,
    /// For each way here, one of these has at least what it emitted.
    pub emitted: Rc<BTreeSet<Emitted>>,
}

const MAX_ALTERNATIVES: usize = 32;

impl Effect {
    pub fn of(cell: u32) -> Self {
        Self { reads: [cell].into(), copies: [cell].into(), computed: Set::new() }
    }

    pub fn add(&mut self, other: &Self) {
        self.reads.extend(&other.reads);
        self.copies.extend(&other.copies);
        self.computed.extend(&other.computed);
    }

    /// That of a result which is worked out from this.
    #[must_use]
    pub fn mixed(mut self) -> Self {
        self.computed.append(&mut self.copies);
        self
    }
}

impl From<Effect> for Value {
    fn from(effect: Effect) -> Self {
        Self { effect, ..Self::default() }
    }
}

impl Value {
    pub fn join(&self, other: &Self) -> Self {
        let mut effect = self.effect.clone();
        effect.add(&other.effect);
        let is_alike = |(one, other): &(Pointer, Pointer)| {
            one.base == other.base && (one.offset == other.offset || one.base != Base::Instance)
        };
        let pointer = self.pointer.zip(other.pointer).filter(is_alike);
        Self {
            effect,
            pointer: pointer
                .map(|(one, other)| Pointer { is_exact: one.is_exact && one == other, ..one }),
            constant: self.constant.filter(|_| self.constant == other.constant),
            is_written: self.is_written || other.is_written,
        }
    }
}

/// The least list that has as much of each outlet as any of these.
pub fn covering<'a>(lists: impl Iterator<Item = &'a Emitted>) -> Emitted {
    let mut all = Emitted::new();
    for same in lists.flat_map(|list| list.chunk_by(|one, next| one == next)) {
        let known = all.iter().filter(|own| **own == same[0]).count();
        all.extend(same.iter().skip(known));
    }
    all.sort_unstable();
    all
}

/// `None` stands for a point that no run reaches.
pub fn join(into: &mut Option<Point>, other: Option<Point>) {
    let (Some(own), Some(other)) = (into.as_mut(), other.as_ref()) else {
        *into = into.take().or(other);
        return;
    };
    let values =
        own.cells.iter_mut().zip(&other.cells).chain(own.locals.iter_mut().zip(&other.locals));
    for (own, other) in values.filter(|(own, other)| !Rc::ptr_eq(own, other)) {
        *own = Rc::new(own.join(other));
    }
    if !Rc::ptr_eq(&own.control, &other.control) {
        Rc::make_mut(&mut own.control).add(&other.control);
    }
    if own.emitted != other.emitted {
        let emitted = Rc::make_mut(&mut own.emitted);
        emitted.extend(other.emitted.iter().cloned());
        if emitted.len() > MAX_ALTERNATIVES {
            *emitted = [covering(emitted.iter())].into();
        }
    }
}
