import assert from 'node:assert/strict';
import { LinkedList } from '../../src/support/linked-list.ts';

function listOf(...values) {
  const list = new LinkedList();
  return { list, links: values.map((value) => list.push(value)) };
}

function valuesOf(list) {
  const values = [];
  list.forEach((value) => void values.push(value));
  return values;
}

test('a linked list keeps its order, whichever value is removed, and however often', () => {
  for (const removed of [0, 1, 2]) {
    const { list, links } = listOf(0, 1, 2);
    links[removed].remove();
    list.push(3);
    links[removed].remove();
    const expected = [0, 1, 2, 3].filter((value) => value !== removed);
    assert.deepEqual(valuesOf(list), expected);
    assert.equal(list.first, expected[0]);
    assert.deepEqual(
      links.map((link) => link.isInList),
      [0, 1, 2].map((value) => value !== removed),
    );
  }
});

test('shift() takes the oldest value, and nothing from an empty list', () => {
  const { list } = listOf(0, 1);
  const taken = [list.shift(), list.shift(), list.shift()];
  list.push(2);
  assert.deepEqual([taken, valuesOf(list)], [[0, 1, undefined], [2]]);
});

test('a linked list may be emptied while it is visited', () => {
  const { list, links } = listOf(0, 1, 2);
  const visited = [];
  list.forEach((value) => {
    visited.push(value);
    links[value].remove();
    links[1].remove();
  });
  assert.deepEqual(visited, [0, 2]);
  assert.equal(list.first, undefined);
});
