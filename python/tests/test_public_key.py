"""A data owner who holds only the client file and a public key."""

import warnings

import pytest
from conftest import IMAGES, assert_right

import slotwise


def test_a_third_party_encrypts_for_the_owner_of_the_key(circuit: slotwise.Circuit) -> None:
    client = slotwise.Client(circuit.client_spec)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        encryptor = slotwise.Encryptor(circuit.client_spec, client.public_key)
    response = slotwise.Server(circuit, client.eval_keys).evaluate(encryptor.encrypt(IMAGES[:20]))
    assert_right(client.decrypt(response, logits=True), IMAGES[:20])

    with pytest.raises(slotwise.InputError):
        encryptor.encrypt(255 * IMAGES[0])
    with pytest.raises(slotwise.FileError, match="a public key is needed"):
        slotwise.Encryptor(circuit.client_spec, client.eval_keys)
    with pytest.raises(slotwise.FileError, match="another key"):
        slotwise.Client(circuit.client_spec).decrypt(response)
