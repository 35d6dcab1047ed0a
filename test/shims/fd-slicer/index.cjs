module.exports = require('fd-slicer-next');
