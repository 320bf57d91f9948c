//! Which bytes of the containers' memories a state is made of.

use std::ops::Range;

use bumpless_compiler::code::{CHART_VARIABLE, RUN_STATE, Slot};
use bumpless_model::DataType;
use bumpless_model::command::RunState;

use super::Outline;
use super::environment::Environment;
use crate::influence::conduct::is_timer;
use crate::influence::network::{Cell, Id};
use crate::search::Halt;

/// Spans that are no further apart are copied as one.
const MAX_GAP: usize = 96;

pub struct Field {
    /// `None` for a block's run state.
    pub cell: Option<Cell>,
    pub address: usize,
    pub form: Form,
}

/// Each has the initial value, against which the present one is coded.
pub enum Form {
    /// One byte, of which so many bits are in use.
    Small(u8, u32),
    /// With the mask of its bits.
    Number(u64, u64),
    Bytes(Vec<u8>),
}

/// Small fields that fill at most 32 bits together.
#[derive(Default)]
pub struct Word {
    pub width: u32,
    /// Of each: its address, the mask of its bits, and their position in the word.
    pub fields: Vec<(u32, u8, u8)>,
}

pub struct Timer {
    pub block: Id,
    /// Addresses.
    pub armed: usize,
    pub due: usize,
    pub period: usize,
    /// What its period will be, if its parameter stays.
    pub usual: u64,
}

/// One container's part.
pub struct Part {
    pub container: usize,
    /// The small ones come first.
    pub fields: Vec<Field>,
    /// Those once more, for packing them quickly.
    pub words: Vec<Word>,
    /// These count only while events are queued.
    pub transient: Vec<Field>,
    pub timers: Vec<Timer>,
    /// They cover all of the above.
    pub spans: Vec<Range<usize>>,
}

pub struct Layout {
    pub parts: Vec<Part>,
    pub has_timers: bool,
}

/// The eight bytes at an address. A memory has room to spare after its last instance.
#[inline]
pub fn word(memory: &[u8], address: usize) -> u64 {
    memory[address..].first_chunk().map_or(0, |own| u64::from_le_bytes(*own))
}

/// Of a BOOL, and of a variable that only ever holds the number of one of a chart's few states.
fn small_width(slot: &Slot) -> Option<u32> {
    match &slot.data_type {
        &DataType::BOOL => Some(1),
        DataType::Enum(own) if slot.name.ends_with(CHART_VARIABLE) => {
            let all = own.enumerators.iter().fold(0, |all, (_, number)| all | number);
            Some(u8::BITS - u8::try_from(all).ok()?.leading_zeros())
        }
        _ => None,
    }
}

fn words_of(fields: &[Field]) -> Vec<Word> {
    let (mut all, mut word) = (Vec::new(), Word::default());
    for field in fields {
        let Form::Small(_, width) = field.form else { break };
        if word.width + width > 32 {
            all.push(std::mem::take(&mut word));
        }
        word.fields.push((field.address as u32, ((1u32 << width) - 1) as u8, word.width as u8));
        word.width += width;
    }
    all.push(word);
    all
}

impl Field {
    pub fn range(&self) -> Range<usize> {
        let size = match &self.form {
            Form::Small(..) => 1,
            Form::Number(_, mask) => mask.count_ones() as usize / 8,
            Form::Bytes(own) => own.len(),
        };
        self.address..self.address + size
    }
}

impl Layout {
    pub fn of(outline: &Outline<'_>, environment: &Environment) -> Result<Self, Halt> {
        let parts = outline.containers.iter().map(|own| Part::of(outline, environment, *own));
        let parts: Vec<_> = parts.collect::<Result<_, _>>()?;
        Ok(Self { has_timers: parts.iter().any(|own| !own.timers.is_empty()), parts })
    }
}

impl Part {
    fn of(
        outline: &Outline<'_>,
        environment: &Environment,
        container: usize,
    ) -> Result<Self, Halt> {
        let Outline { subject, cone, style, .. } = outline;
        let (network, prototype) = (&subject.network, subject.prototype(container)?);
        let address = |block: Id, offset: u32| {
            prototype.program.instance(network[block].index).start + offset as usize
        };
        let (blocks, is_volatile) =
            (network.blocks_of(container), style.is_inherited || cone.has_agent);
        let (fields, words, transient, timers, spans) = Default::default();
        let mut part = Self { container, fields, words, transient, timers, spans };
        for &cell in cone.cells.range((blocks.start, 0)..(blocks.end, 0)) {
            let (node, Some((slot, offset))) = (&network[cell.0], network.slot(cell)) else {
                continue;
            };
            let is_forgotten = environment.drawn.contains(&cell)
                && node.code.service.is_none()
                && !cone.is_seed(cell)
                && node.readers.iter().all(|(own, _)| *own != cell.1);
            let varies = is_volatile
                || subject.data_inputs.contains_key(&cell)
                || network.writers(cell).next().is_some();
            if is_forgotten
                || !varies
                || is_timer(&node.code) && ["Due", "Period"].contains(&slot.name.as_str())
            {
                continue;
            }
            let (address, size) = (address(cell.0, offset), slot.data_type.size());
            let form = match (small_width(slot), size) {
                (Some(width), _) => Form::Small(prototype.image[address], width),
                (_, 1..=8) => {
                    let mask = u64::MAX >> (64 - 8 * size);
                    Form::Number(word(&prototype.image, address) & mask, mask)
                }
                _ => Form::Bytes(prototype.image[address..][..size].to_vec()),
            };
            let fields =
                if cone.transient.contains(&cell) { &mut part.transient } else { &mut part.fields };
            fields.push(Field { cell: Some(cell), address, form });
        }
        let run_states =
            cone.blocks.range(blocks.clone()).filter(|_| is_volatile).map(|own| Field {
                cell: None,
                address: address(*own, RUN_STATE),
                form: Form::Number(RunState::Running as u64, 0xFF),
            });
        part.fields.extend(run_states);
        part.fields.sort_by_key(|own| !matches!(own.form, Form::Small(..)));
        part.words = words_of(&part.fields);
        part.timers.extend(outline.timers().filter(|own| blocks.contains(own)).filter_map(
            |block| {
                let code = &network[block].code;
                let [armed, due, period, duration] = ["Armed", "Due", "Period", "DT"]
                    .map(|name| Some(address(block, code.variables[code.variable(name)?].offset)));
                Some(Timer {
                    block,
                    armed: armed?,
                    due: due?,
                    period: period?,
                    usual: word(&prototype.image, duration?),
                })
            },
        ));
        let times =
            part.timers.iter().flat_map(|own| [own.due, own.period]).map(|own| own..own + 8);
        let mut ranges: Vec<_> =
            part.fields.iter().chain(&part.transient).map(Field::range).chain(times).collect();
        ranges.sort_unstable_by_key(|own| own.start);
        for range in ranges {
            match part.spans.last_mut().filter(|last| last.end + MAX_GAP >= range.start) {
                Some(last) => last.end = last.end.max(range.end),
                None => part.spans.push(range),
            }
        }
        Ok(part)
    }
}
