import { checkModel } from './model.js';

test('generated sequences over the whole API keep to the model', () => checkModel(1, 3000));
