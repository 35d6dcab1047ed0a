import { isLong } from '../support/programs.js';
import { checkModel } from './model.js';

test('generated sequences over the whole API keep to the model', () =>
  checkModel(1, isLong ? 3000 : 1000));
