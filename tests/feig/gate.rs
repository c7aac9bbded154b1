//! A gate's counters, inputs, relays and pages.

use tagwire::feig::{Framing, OutputState, Reader, Storage};
use tagwire::{Endpoint, ErrorKind, Permanently, Protocol};
use tagwire_sim::Field;
use tagwire_sim::feig::Mr102;

use crate::{ms, open, pause};

#[tokio::test(start_paused = true)]
async fn people_are_counted_and_reset_in_either_framing() {
    for framing in [Framing::Advanced, Framing::Standard] {
        let sim = Mr102::builder(&Field::new()).gate().standard_frames().build();
        let endpoint = Endpoint::stream(Protocol::Feig, sim.connect()).framing(framing);
        let gate = Reader::open(endpoint).await.unwrap();
        sim.count_people([3347, 5296, 4490, 4576]);
        assert_eq!(gate.people_counters().await.unwrap(), [3347, 5296, 4490, 4576]);
        sim.count_people([1, 0, 0, 0]);
        assert_eq!(gate.reset_people_counters(Permanently).await.unwrap()[0], 3348);
        assert_eq!(gate.people_counters().await.unwrap(), [0; 4]);
    }
}

#[tokio::test(start_paused = true)]
async fn inputs_are_read_and_relays_switched() {
    let sim = Mr102::builder(&Field::new()).gate().build();
    let gate = open(&sim).await;
    sim.set_inputs(0b10);
    let inputs = gate.inputs().await.unwrap();
    assert_eq!([0, 1, 2, 9].map(|it| inputs.is_active(it)), [false, false, true, false]);

    gate.set_relay(1, OutputState::On, Some(ms(2000))).await.unwrap();
    gate.set_relay(2, OutputState::FlashingSlowly, None).await.unwrap();
    assert_eq!(sim.relay(1), Some(OutputState::On));
    pause(2000).await;
    assert_eq!([sim.relay(1), sim.relay(2)], [None, Some(OutputState::FlashingSlowly)]);
}

#[tokio::test(start_paused = true)]
async fn pages_are_written_as_bytes_and_read_back() {
    let sim = Mr102::builder(&Field::new()).gate().build();
    let gate = open(&sim).await;
    gate.set_long_page(9, Storage::Eeprom, [3; 30]).await.unwrap();
    assert_eq!(gate.long_page(9, Storage::Eeprom).await.unwrap(), [3; 30]);
    let skipped = gate.set_long_page(300, Storage::Eeprom, [3; 30]).await.unwrap_err();
    assert!(skipped.to_string().contains("leaves CFG300 out"), "{skipped}");

    gate.set_page(63, Storage::Ram, [7; 14]).await.unwrap();
    assert_eq!(gate.page(63, Storage::Ram).await.unwrap(), [7; 14]);
    let password = gate.set_page(0, Storage::Eeprom, [7; 14]).await.unwrap_err();
    assert_eq!(password.kind(), ErrorKind::InvalidInput);
}

#[tokio::test(start_paused = true)]
async fn an_mr102_has_none_of_this() {
    let reader = open(&Mr102::new(&Field::new())).await;
    for error in [
        reader.people_counters().await.unwrap_err(),
        reader.inputs().await.unwrap_err(),
        reader.set_relay(1, OutputState::On, None).await.unwrap_err(),
        reader.long_page(9, Storage::Ram).await.unwrap_err(),
        reader.read_buffer(tagwire::feig::BufferPolling::default()).await.unwrap_err(),
    ] {
        assert_eq!(error.kind(), ErrorKind::Unsupported, "{error}");
    }
}
