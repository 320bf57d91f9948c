//! `loc[name]`: channels within a device. A publisher writes straight into its subscribers' inboxes.

use std::collections::HashMap;
use std::sync::Arc;

use bumpless_model::{DataType, View};
use bumpless_plugin::layer::Role;

use super::endpoint::Endpoint;
use super::inbox::{Chute, Kind};
use super::layout::{Layout, store_units};
use super::outlet::Outlet;

#[derive(Default)]
pub struct Channels(HashMap<String, Vec<Arc<Endpoint>>>);

fn layout(member: &Endpoint) -> &Layout {
    if member.role == Role::Publisher { &member.sent } else { &member.received }
}

fn with_chutes(publisher: &Endpoint, change: impl FnOnce(&mut Vec<Chute>)) {
    if let Some(Outlet::Local(chutes)) = &mut *publisher.lock_outlet() {
        change(chutes);
    }
}

impl Channels {
    /// In a swap the members change their types one after the other, so a newcomer that
    /// `is_successor` may differ from the rest. Only members of the same types hear each other.
    pub fn join(
        &mut self,
        name: &str,
        newcomer: &Arc<Endpoint>,
        is_successor: bool,
    ) -> Result<(), String> {
        if matches!(newcomer.role, Role::Client | Role::Server) {
            return Err("loc[] needs a PUBLISH or a SUBSCRIBE block".into());
        }
        let members = self.0.entry(name.into()).or_default();
        let alike: Vec<_> =
            members.iter().filter(|own| layout(own).matches(layout(newcomer))).collect();
        if let Some(other) = members.first().filter(|_| alike.is_empty() && !is_successor) {
            return Err(format!(
                "the number or the types of its pins differ from those of {}",
                other.name
            ));
        }
        *newcomer.lock_outlet() = Some(Outlet::Local(Vec::new()));
        for other in alike.into_iter().filter(|other| other.role != newcomer.role) {
            let (from, to) =
                if other.role == Role::Publisher { (other, newcomer) } else { (newcomer, other) };
            let chute = Chute::new(to);
            with_chutes(from, |chutes| chutes.push(chute));
        }
        members.push(newcomer.clone());
        Ok(())
    }

    pub fn leave(&mut self, name: &str, leaver: &Arc<Endpoint>) {
        let Some(members) = self.0.get_mut(name) else { return };
        members.retain(|member| !Arc::ptr_eq(member, leaver));
        for member in members.iter().filter(|_| leaver.role == Role::Subscriber) {
            with_chutes(member, |chutes| chutes.retain(|chute| !Arc::ptr_eq(&chute.to, leaver)));
        }
        if members.is_empty() {
            self.0.remove(name);
        }
    }
}

/// `layout` matches that of the chute's block.
pub fn post(layout: &Layout, image: &[u8], chute: &mut Chute) {
    let mut kind = Kind::Data;
    for (index, value) in layout.values(image).enumerate() {
        let slot = &chute.to.received.slots[index];
        let capacity =
            if let DataType::String { capacity, .. } = slot.data_type { capacity } else { 0 };
        let range = slot.range.clone();
        let target = &mut chute.image()[range];
        match value.view() {
            View::Text { wide, units } if !store_units(target, wide, capacity, units) => {
                kind = Kind::CutData
            }
            View::Text { .. } => {}
            _ => target.copy_from_slice(value.bytes),
        }
    }
    chute.post(kind);
}
