//! A field, and blocks whose events the test gives by hand.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bumpless_compiler::code::{Flow, Slot};
use bumpless_compiler::signature::EventPin;
use bumpless_compiler::{BlockCode, Signature};
use bumpless_engine::service::{Block, Doorbell, Provider, Service, ServiceSpec, Waker};
use bumpless_field::{Field, Mode, Plugins};
use bumpless_model::command::RunState;
use bumpless_model::project::{DriverSpec, PointDirection, PointSpec};
use bumpless_model::st::{Name, ValueText};
use bumpless_model::value::store_text;
use bumpless_model::{DataType, Diagnostic, Elementary, Span, Value, ValueRef};

use crate::allocator::watched;

pub const PATIENCE: Duration = Duration::from_secs(30);
pub const WORD: DataType = DataType::Elementary(Elementary::Word);

#[track_caller]
pub fn eventually(mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < PATIENCE, "waited in vain");
        std::thread::sleep(Duration::from_micros(300));
    }
}

pub fn bundled() -> Plugins {
    let mut plugins = Plugins::new();
    plugins.add_bundled(bumpless_net::ENTRY).unwrap();
    plugins.add_bundled(bumpless_modbus::ENTRY).unwrap();
    plugins
}

/// The rig reads it as the bits of a value.
pub fn literal(bits: u64) -> ValueText {
    ValueText { text: bits.to_string(), expression: Err(String::new()), span: Span::default() }
}

/// A point is its name, its address, and for an output its safe value. All are WORDs, but those on
/// coils and discrete inputs.
pub fn driver(
    kind: &str,
    settings: &[(&str, &str)],
    points: &[(&str, &str, Option<u64>)],
) -> DriverSpec {
    let name = |text: &str| Name::new(text, Span::default());
    let point = |&(own, address, safe): &(&str, &str, Option<u64>)| PointSpec {
        name: name(own),
        address: name(address),
        data_type: if address.starts_with(['c', 'd']) {
            Elementary::Bool
        } else {
            Elementary::Word
        },
        direction: safe.map_or(PointDirection::Input, |safe| PointDirection::Output {
            safe: Some(literal(safe)),
        }),
        options: Default::default(),
    };
    let setting = |&(key, value): &(&str, &str)| (key.into(), (value.into(), Span::default()));
    DriverSpec {
        name: name("Plant"),
        driver: name(kind),
        settings: settings.iter().map(setting).collect(),
        points: points.iter().map(point).collect(),
    }
}

pub struct Rig {
    pub field: Arc<Field>,
    plugins: Arc<Plugins>,
    mode: Mode,
}

struct Silent;

impl Doorbell for Silent {
    fn ring(&self) {}
}

impl Rig {
    pub fn with(
        plugins: Plugins,
        drivers: &[DriverSpec],
        mode: Mode,
    ) -> Result<Self, Vec<Diagnostic>> {
        let plugins = plugins.for_project(&Default::default(), &*bumpless_library::builtins())?;
        let rig = Self { field: Field::new(plugins.clone(), mode), plugins, mode };
        rig.field.start();
        rig.swap(drivers).map(|()| rig)
    }

    pub fn swap(&self, drivers: &[DriverSpec]) -> Result<(), Vec<Diagnostic>> {
        let constant = |value: &ValueText, data_type: &DataType| {
            Ok(Value::from_bits(data_type.elementary().unwrap(), value.text.parse().unwrap()))
        };
        let change = self.field.plan(&self.plugins, drivers, &constant)?;
        change.begin();
        change.finish();
        Ok(())
    }

    pub fn new(drivers: &[DriverSpec]) -> Self {
        Self::with(bundled(), drivers, Mode::Real).unwrap()
    }

    /// A running block that has had no INIT.
    pub fn comm(
        &self,
        service: &str,
        path: &str,
        id: &str,
        sent: &[DataType],
        read: &[DataType],
    ) -> Instance {
        let numbered = |prefix, types: &[DataType]| -> Vec<_> {
            (1..).zip(types).map(|(at, own)| (format!("{prefix}_{at}"), own.clone())).collect()
        };
        let pins = [numbered("SD", sent), numbered("RD", read)].concat();
        self.create(service, path, ("ID", id), pins).unwrap().started()
    }

    /// A running block whose INIT has been answered with OK.
    #[track_caller]
    pub fn open(&self, service: &str, id: &str, sent: &[DataType], read: &[DataType]) -> Instance {
        self.comm(service, service, id, sent, read).initialised()
    }

    /// A block that has not been started. Without a type, it has no data pin.
    pub fn io(
        &self,
        service: &str,
        path: &str,
        point: &str,
        data: Option<DataType>,
    ) -> Result<Instance, Diagnostic> {
        let pin = data.map(|own| (if service == "input" { "IN" } else { "OUT" }.into(), own));
        self.create(service, path, ("PARAMS", point), pin.into_iter().collect())
    }

    #[track_caller]
    pub fn bound(&self, service: &str, point: &str, data_type: DataType) -> Instance {
        self.io(service, "Block", point, Some(data_type)).unwrap().started().initialised()
    }

    pub fn create(
        &self,
        service: &str,
        path: &str,
        (address, text): (&str, &str),
        pins: Vec<(String, DataType)>,
    ) -> Result<Instance, Diagnostic> {
        let common =
            [("QI", DataType::BOOL), ("QO", DataType::BOOL), ("STATUS", DataType::WSTRING)];
        let common = common
            .into_iter()
            .chain([(address, DataType::String { wide: address == "ID", capacity: 3000 })]);
        let code = Arc::new(code(common.map(|(name, own)| (name.into(), own)).chain(pins)));
        let mut block = Variables {
            image: code.image.clone(),
            code: code.clone(),
            emitted: Vec::with_capacity(16),
            notices: 0,
            fault: None,
        };
        block.set_bits(0, 1);
        block.set_text(3, text);
        let waker = Waker::new(Arc::new(Silent));
        let (image, span) = (&block.image.clone(), &Span::default());
        let spec = ServiceSpec {
            implementation: service,
            container: "R",
            path,
            code: &code,
            image,
            span,
            waker,
        };
        let service = self.field.create(&spec).unwrap()?;
        Ok(Instance {
            service,
            block,
            waker: spec.waker,
            has_more: false,
            may_allocate: self.mode == Mode::Simulated,
        })
    }
}

fn code(pins: impl Iterator<Item = (String, DataType)>) -> BlockCode {
    let event = |name: &&str| EventPin {
        name: name.to_string(),
        with: Vec::new(),
        adapter: None,
        reconfiguration: false,
        deadline: None,
    };
    let mut image = Vec::new();
    let slot = |(name, data_type): (String, DataType)| {
        let offset = image.len() as u32;
        image.resize(image.len() + data_type.size(), 0);
        Slot {
            name,
            data_type,
            offset,
            buffer: None,
            force_link: None,
            assigned: false,
            retain: false,
        }
    };
    BlockCode {
        type_name: "TESTED".into(),
        signature: Arc::new(Signature {
            event_inputs: ["INIT", "REQ"].iter().map(event).collect(),
            event_outputs: ["INITO", "CNF", "IND"].iter().map(event).collect(),
            ..Signature::default()
        }),
        service: None,
        variables: pins.map(slot).collect(),
        image,
        counters: 0..0,
        constants: Vec::new(),
        statics_size: 0,
        link_count: 0,
        feeds: Vec::new(),
        entries: Vec::new(),
        outlets: Vec::new(),
        unit: Default::default(),
        sites: Vec::new(),
        flow: Flow::Unknown,
        contract: None,
    }
}

pub struct Variables {
    code: Arc<BlockCode>,
    image: Vec<u8>,
    emitted: Vec<usize>,
    pub notices: usize,
    pub fault: Option<&'static str>,
}

impl Block for Variables {
    fn code(&self) -> &BlockCode {
        &self.code
    }

    fn value(&self, variable: usize) -> ValueRef<'_> {
        let slot = &self.code.variables[variable];
        ValueRef { data_type: &slot.data_type, bytes: &self.image[slot.range()] }
    }

    fn value_mut(&mut self, variable: usize) -> (&DataType, &mut [u8]) {
        let slot = &self.code.variables[variable];
        (&slot.data_type, &mut self.image[slot.range()])
    }

    fn instance(&mut self) -> &mut [u8] {
        &mut self.image
    }

    fn emit(&mut self, output: usize) {
        self.emitted.push(output);
    }

    fn now(&self) -> i64 {
        0
    }

    fn fail(&mut self, cause: &'static str) {
        self.fault = Some(cause);
    }

    fn notice(&mut self, _: &'static str) {
        self.notices += 1;
    }
}

pub struct Instance {
    service: Box<dyn Service>,
    pub block: Variables,
    waker: Waker,
    has_more: bool,
    pub may_allocate: bool,
}

impl Instance {
    #[track_caller]
    pub fn call<T>(&mut self, call: impl FnOnce(&mut dyn Service, &mut dyn Block) -> T) -> T {
        let (result, used_heap) = watched(|| call(&mut *self.service, &mut self.block));
        assert!(self.may_allocate || !used_heap, "the service used the heap");
        result
    }

    pub fn enter(&mut self, state: RunState) -> &mut Self {
        self.call(|service, block| service.on_state(state, block));
        self
    }

    pub fn started(mut self) -> Self {
        self.enter(RunState::Running);
        self
    }

    #[track_caller]
    pub fn initialised(mut self) -> Self {
        assert_eq!(self.init(true).next(), "INITO OK");
        self
    }

    /// As a swap does it, when the block's types change.
    pub fn replace(&mut self, mut earlier: Self) {
        let common = earlier.block.code.variables[3].range().end;
        self.block.image[..common].copy_from_slice(&earlier.block.image[..common]);
        self.call(|service, block| service.on_takeover(block));
        earlier.remove();
    }

    pub fn remove(&mut self) {
        self.call(|service, block| service.on_remove(block));
    }

    pub fn init(&mut self, qi: bool) -> &mut Self {
        self.set("QI", qi.into()).call(|service, block| service.on_event(0, block));
        self
    }

    /// REQ or RSP.
    pub fn request(&mut self) -> &mut Self {
        self.call(|service, block| service.on_event(1, block));
        self
    }

    pub fn set(&mut self, pin: &str, bits: u64) -> &mut Self {
        self.block.set_bits(self.block.code.variable(pin).unwrap(), bits);
        self
    }

    pub fn set_text(&mut self, pin: &str, text: &str) -> &mut Self {
        let (data_type, bytes) = self.block.value_mut(self.block.code.variable(pin).unwrap());
        assert!(store_text(data_type, bytes, text.chars()));
        self
    }

    pub fn get(&self, pin: &str) -> u64 {
        self.block.value(self.block.code.variable(pin).unwrap()).bits()
    }

    pub fn text(&self, pin: &str) -> String {
        self.block.value(self.block.code.variable(pin).unwrap()).chars().collect()
    }

    /// The event that is due now, with its status.
    pub fn poll(&mut self) -> Option<String> {
        self.has_more |= self.waker.take();
        while self.block.emitted.is_empty() && self.has_more {
            self.has_more = self.call(|service, block| service.on_wake(block));
        }
        let output = self.block.emitted.pop()?;
        assert!(self.block.emitted.is_empty(), "one event's data overwrote another's");
        Some(format!(
            "{} {}",
            self.block.code.signature.event_outputs[output].name,
            self.text("STATUS")
        ))
    }

    #[track_caller]
    pub fn next(&mut self) -> String {
        let mut event = None;
        eventually(|| {
            event = self.poll();
            event.is_some()
        });
        event.unwrap()
    }

    /// Waits for an event, and checks it and the value of a pin.
    #[track_caller]
    pub fn expect(&mut self, event: &str, pin: &str, bits: u64) {
        assert_eq!((self.next().as_str(), self.get(pin)), (event, bits));
    }
}
