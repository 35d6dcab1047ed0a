export * from 'fd-slicer-next/capacitor';
export { default } from 'fd-slicer-next/capacitor';
