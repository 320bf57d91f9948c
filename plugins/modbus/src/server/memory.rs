//! The four tables of one unit, and the points in them.

use bumpless_plugin::driver::{About, Point, Problem};
use tokio_modbus::ExceptionCode;

use crate::address::{Range, Table};
use crate::value::{Order, Place};

#[derive(Default)]
pub struct Memory {
    /// By table: the lowest address of a point, and the cells from there to the highest.
    tables: [(usize, Vec<u16>); 4],
    /// Sorted, each with its index and whether it is an output.
    points: Vec<(Place, usize, bool)>,
}

impl Memory {
    pub fn new(points: &[Point], order: Order, problems: &mut Vec<Problem>) -> Self {
        let mut own = Self::default();
        for (index, point) in points.iter().enumerate() {
            match Place::of(index, point, order, !point.is_output) {
                Ok(place) if place.is_part_of_register() => {
                    problems.push(
                        About::Point(index)
                            .problem("a server has whole registers", "use a WORD, or a coil"),
                    );
                }
                Ok(place) => own.points.push((place, index, point.is_output)),
                Err(problem) => problems.push(problem),
            }
        }
        own.points.sort();
        let mut last = 0;
        for &(Place { range, .. }, index, _) in &own.points {
            let (first, cells) = &mut own.tables[range.table as usize];
            if cells.is_empty() {
                *first = range.start.into();
            } else if usize::from(range.start) < *first + cells.len() {
                let message = format!("{range} overlaps {}", points[last].name);
                problems.push(
                    About::Point(index).problem(message, "give each point its own addresses"),
                );
            }
            cells.resize(cells.len().max(range.end() - *first), 0);
            last = index;
        }
        own
    }

    pub fn outputs(&self) -> impl Iterator<Item = usize> {
        self.points.iter().filter(|own| own.2).map(|own| own.1)
    }

    /// Takes the values of the outputs, or of all points.
    pub fn load(&mut self, with_inputs: bool, value_of: impl Fn(usize) -> Option<u64>) {
        for &(place, index, _) in self.points.iter().filter(|own| own.2 || with_inputs) {
            let (first, cells) = &mut self.tables[place.range.table as usize];
            let values = value_of(index).into_iter().flat_map(|value| place.cells(value));
            cells[usize::from(place.range.start) - *first..]
                .iter_mut()
                .zip(values)
                .for_each(|(cell, new)| *cell = new);
        }
    }

    /// Addresses between two points read as zero.
    pub fn read(&self, table: Table, start: u16, count: usize) -> Result<&[u16], ExceptionCode> {
        let (first, cells) = &self.tables[table as usize];
        let offset = usize::from(start).checked_sub(*first);
        offset
            .and_then(|offset| cells.get(offset..offset + count))
            .ok_or(ExceptionCode::IllegalDataAddress)
    }

    /// The cells must be whole inputs and nothing else, or nothing is written.
    pub fn write(
        &mut self,
        table: Table,
        start: u16,
        cells: &[u16],
        mut set: impl FnMut(usize, u64),
    ) -> Result<(), ExceptionCode> {
        let range =
            Range::new(table, start, cells.len()).ok_or(ExceptionCode::IllegalDataAddress)?;
        let from = self
            .points
            .partition_point(|(own, ..)| (own.range.table, own.range.start) < (table, start));
        let is_inside = |(own, ..): &&(Place, usize, bool)| {
            own.range.table == table && own.range.end() <= range.end()
        };
        let inputs = self.points[from..].iter().take_while(is_inside).filter(|own| !own.2);
        if inputs.clone().map(|(own, ..)| own.range.count).sum::<usize>() != cells.len() {
            return Err(ExceptionCode::IllegalDataAddress);
        }
        inputs.for_each(|&(own, index, _)| {
            set(index, own.value(&cells[usize::from(own.range.start - start)..]))
        });
        let (first, stored) = &mut self.tables[table as usize];
        stored[usize::from(start) - *first..][..cells.len()].copy_from_slice(cells);
        Ok(())
    }
}
